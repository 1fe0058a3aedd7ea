// A depth-buffer renderer for an orthographic camera. It runs in any browser, with or without WebGL.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const transform = (rows, point) => rows.map((row) => dot(row, point) + row[3]);
const rgb = (hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16));
const IDENTITY = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]];

function decodeMesh({ vertices, faces }) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
  return { vertices: new Float32Array(bytes(vertices)), faces: new Uint32Array(bytes(faces)) };
}

// For each pixel, the nearest surface drawn: how near it is, and how much light it gets.
class Layer {
  constructor(width, height) {
    Object.assign(this, { width, height });
    this.nearness = new Float32Array(width * height).fill(-Infinity);
    this.light = new Float32Array(width * height);
  }

  // `camera` maps the scene to pixels right, down and toward the viewer. `lamp` is a direction in those axes.
  draw({ vertices, faces }, pose, camera, lamp) {
    const points = new Float32Array(vertices.length);
    for (let i = 0; i < points.length; i += 3) {
      points.set(transform(camera, transform(pose, vertices.subarray(i, i + 3))), i);
    }
    for (let i = 0; i < faces.length; i += 3) {
      this.triangle(points, 3 * faces[i], 3 * faces[i + 1], 3 * faces[i + 2], lamp);
    }
    return this;
  }

  triangle(points, a, b, c, lamp) {
    const { width, height, nearness, light } = this;
    const x = points[a], y = points[a + 1], z = points[a + 2];
    const ux = points[b] - x, uy = points[b + 1] - y, uz = points[b + 2] - z;
    const vx = points[c] - x, vy = points[c + 1] - y, vz = points[c + 2] - z;
    const area = ux * vy - uy * vx;
    if (area === 0) return;
    const slopeX = (uz * vy - uy * vz) / area, slopeY = (ux * vz - uz * vx) / area;
    const lit = Math.max(0, lamp[2] - slopeX * lamp[0] - slopeY * lamp[1]) / Math.hypot(slopeX, slopeY, 1);
    const left = Math.max(0, Math.ceil(x + Math.min(0, ux, vx))), right = Math.min(width - 1, x + Math.max(0, ux, vx));
    const top = Math.max(0, Math.ceil(y + Math.min(0, uy, vy))), bottom = Math.min(height - 1, y + Math.max(0, uy, vy));
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const dx = column - x, dy = row - y;
        const s = (dx * vy - dy * vx) / area, t = (ux * dy - uy * dx) / area;
        if (s < -1e-6 || t < -1e-6 || s + t > 1 + 1e-6) continue;
        const pixel = row * width + column, near = z + s * uz + t * vz;
        if (near > nearness[pixel]) {
          nearness[pixel] = near;
          light[pixel] = lit;
        }
      }
    }
  }

  // Blends this layer into `image`, more faintly where the layer `cover` is in front of it.
  paint(image, colour, opacity, cover) {
    const { nearness, light } = this, { data } = image, channels = rgb(colour);
    for (let pixel = 0; pixel < nearness.length; pixel++) {
      if (nearness[pixel] === -Infinity) continue;
      const share = cover && cover.nearness[pixel] > nearness[pixel] + 3 ? 0.35 * opacity : opacity;
      for (let k = 0; k < 3; k++) {
        data[4 * pixel + k] += share * (channels[k] * (0.62 + 0.38 * light[pixel]) - data[4 * pixel + k]);
      }
    }
  }
}
