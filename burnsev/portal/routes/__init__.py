"""The pages and their forms. `access.RULES` says who may use each."""
