"""Products in the file formats of the systems that defined them. A new format is a new module."""
