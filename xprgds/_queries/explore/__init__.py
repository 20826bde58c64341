"""A page to browse the components of one chain: its data, and the HTML around it."""
