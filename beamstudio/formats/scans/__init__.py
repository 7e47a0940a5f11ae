"""Scan logs, schedules and summaries. `recognise` tells them apart."""
