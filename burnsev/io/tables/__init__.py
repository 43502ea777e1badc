"""Reading tables and vector files as people save them, before anything is made of their columns."""
