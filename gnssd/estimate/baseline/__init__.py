"""Static relative positioning of two stations, from double differences with integer ambiguities."""
