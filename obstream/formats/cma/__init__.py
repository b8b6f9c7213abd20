"""The central-memory array of IFS CY25R1, Part I, chapter 6. docs/formats.md has the details."""
