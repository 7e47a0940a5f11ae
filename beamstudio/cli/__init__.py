"""The command line: parsing its arguments, running its commands and starting the app."""
