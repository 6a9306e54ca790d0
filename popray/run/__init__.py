"""What every run shares, whatever its problem: settings, the clock, the result and its folder."""
