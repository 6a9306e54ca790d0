"""One turn of the operator's loop: read the new log lines, forecast, solve and apply."""
