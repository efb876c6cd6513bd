"""What a text means, whatever its column: its plain form, a number, a date, an entry of a vocabulary."""
