from gnssd.service.features.base import Feature


class Downloads(Feature):
    pass
