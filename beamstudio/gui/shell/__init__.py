"""What surrounds the pages: menus, sidebar, footer, and opening and saving files."""
