"""The products. Each is one module, and nothing else switches on its name."""

from bcdg_core.products.daily import DAILY
from bcdg_core.products.forecast import FORECAST
from bcdg_core.products.hourly import HOURLY
from bcdg_core.products.lamp import LAMP
from bcdg_core.products.mos import MOS
from bcdg_core.products.product import Product

PRODUCTS = {product.name: product for product in (HOURLY, MOS, LAMP, FORECAST, DAILY)}

__all__ = ["DAILY", "FORECAST", "HOURLY", "LAMP", "MOS", "PRODUCTS", "Product"]
