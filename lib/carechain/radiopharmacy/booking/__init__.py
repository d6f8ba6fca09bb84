"""What a booked day adds to the paper: clinics' lists, planning again after a failure, and the pages to print."""
