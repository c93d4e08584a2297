"""Tables, figures and the report, all made from what `results.json` holds."""
