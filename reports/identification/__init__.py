"""The report of an identification: its findings, advice, tables and charts."""
