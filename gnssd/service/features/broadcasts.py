from gnssd.service.features.base import Feature


class Broadcasts(Feature):
    pass
