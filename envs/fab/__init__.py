"""A whole fab in the SMT2020 format: its reader, its compiled simulator, and what its furnace groups see."""
