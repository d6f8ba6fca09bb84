from carechain.cli import main

main()
