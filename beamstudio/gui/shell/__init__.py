"""The main window and what surrounds its pages: the menus, sidebar and footer, and opening and saving files."""
