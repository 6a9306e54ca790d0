"""From parsed log lines to request counts for each content, site and period."""
