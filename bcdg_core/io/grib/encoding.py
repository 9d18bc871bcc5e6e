from bcdg_core.io.grib.writing import Scaling as Scaling  # moved
from bcdg_core.io.grib.writing import encode as encode  # moved
from bcdg_core.io.grib.writing import quantize as quantize  # moved
from bcdg_core.io.grib.writing import scaling_of as scaling_of  # moved
