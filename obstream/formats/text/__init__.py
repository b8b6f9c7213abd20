"""The alphanumeric codes of WMO-No. 306: from groups to values."""
