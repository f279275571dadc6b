from gnssd.service.features.base import Feature


class Monitors(Feature):
    pass
