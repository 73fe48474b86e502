"""Problem files, tables, exports and estimators."""
