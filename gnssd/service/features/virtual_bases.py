from gnssd.service.features.base import Feature


class VirtualBases(Feature):
    pass
