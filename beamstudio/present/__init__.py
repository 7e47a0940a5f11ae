"""What plots, reports and exports show."""
