"""Planning when demand is not known: forecasts, replays and backtests, with a folder for each study that has them."""
