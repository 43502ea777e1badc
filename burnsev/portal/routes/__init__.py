"""The pages and their forms. `auth/rules.py` says who may use each."""
