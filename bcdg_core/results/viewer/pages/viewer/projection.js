// Between places (latitude, longitude) and grid positions (column, row). Rows go north.

const RADIAN = 180 / Math.PI;

const distance = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
const signedLongitude = (lon) => ((((lon + 180) % 360) + 360) % 360) - 180;

function covers({ columns, rows }, [column, row]) {
  return column >= -0.5 && column <= columns - 0.5 && row >= -0.5 && row <= rows - 0.5;
}

/** Lambert's cone on a sphere. Polar stereographic (cone ±1) and Mercator (0) are its limits. */
class Projection {
  constructor(geometry) {
    const first = geometry.true_lat;
    const second = geometry.second_true_lat ?? first;
    const [sin, cos] = [Math.sin(first / RADIAN), Math.cos(first / RADIAN)];
    const secant = () =>
      Math.log(cos / Math.cos(second / RADIAN)) / (this.stretched(second) - this.stretched(first));
    const cone =
      { mercator: 0, polar: Math.sign(first) }[geometry.projection] ??
      (first === second ? sin : secant());
    // The length of a radian along the equator, on the map.
    const equator =
      geometry.projection === "polar"
        ? 1 + Math.abs(sin)
        : cos * Math.exp(cone * this.stretched(first));
    Object.assign(this, {
      geometry,
      cone,
      radius: (equator * geometry.earth_radius_m) / geometry.spacing_m,
      origin: [0, 0],
    });
    this.origin = this.position([geometry.first_lat, geometry.first_lon]);
  }

  stretched(lat) {
    return Math.log(Math.tan(Math.PI / 4 + lat / RADIAN / 2));
  }

  position([lat, lon]) {
    const { cone, radius, origin } = this;
    const east = signedLongitude(lon - this.geometry.central_lon) / RADIAN;
    if (!cone) return [radius * east - origin[0], radius * this.stretched(lat) - origin[1]];
    const fromPole = (radius / cone) * Math.exp(-cone * this.stretched(lat));
    return [
      fromPole * Math.sin(cone * east) - origin[0],
      -fromPole * Math.cos(cone * east) - origin[1],
    ];
  }

  place([column, row]) {
    const { cone, radius, origin } = this;
    const [x, y] = [(column + origin[0]) / radius, (row + origin[1]) / radius];
    const east = cone ? Math.atan2(cone * x, -cone * y) / cone : x;
    const stretched = cone ? -Math.log(Math.hypot(cone * x, cone * y)) / cone : y;
    return [
      Math.atan(Math.sinh(stretched)) * RADIAN,
      signedLongitude(east * RADIAN + this.geometry.central_lon),
    ];
  }

  /** The bearing of true north on the map, in degrees clockwise from up. */
  north(position) {
    return -this.cone * signedLongitude(this.place(position)[1] - this.geometry.central_lon);
  }

  /** Kilometres over the earth, and the true bearing, from one position to another that is near. */
  way(from, to) {
    const [[lat, lon], [toLat, toLon]] = [this.place(from), this.place(to)];
    const [east, north] = [signedLongitude(toLon - lon) * Math.cos(lat / RADIAN), toLat - lat];
    return {
      km: (Math.hypot(east, north) / RADIAN) * 6371.2,
      bearing: Math.atan2(east, north) * RADIAN,
    };
  }
}
