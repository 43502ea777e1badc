"""A catalog's fires over the years: reburns, trends and the fire regime."""
