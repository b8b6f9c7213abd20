"""obstream turns a stream of weather bulletins into the files an assimilation cycle reads."""
