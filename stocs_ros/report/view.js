// The scene at one step: the environment, the object's path, the object, the robot, and the forces on it.

const GHOST_OPACITY = 0.14;
const DENSITY = 1.5; // pixels drawn for each one shown, which smooths the edges

class View {
  constructor(canvas, scene) {
    Object.assign(this, { canvas, scene, azimuth: scene.azimuth, elevation: scene.elevation, zoom: 1, step: 0 });
    this.context = canvas.getContext("2d", { willReadFrequently: true });
    this.body = scene.flat ? [scene.body] : decodeMesh(scene.body);
    this.surroundings = scene.flat ? scene.surroundings : scene.surroundings.map(decodeMesh);
    this.parts = scene.parts.map((part) => ({ ...part, mesh: decodeMesh(part.mesh) }));
    this.shift = [0, 0];
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.drag(event);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom = Math.min(30, Math.max(0.1, this.zoom * Math.exp(-event.deltaY / 600)));
      this.redrawSoon();
    };
    window.addEventListener("resize", () => this.redrawSoon());
    this.aim();
  }

  drag({ movementX, movementY, shiftKey }) {
    if (this.scene.flat || shiftKey) {
      this.shift = [this.shift[0] + movementX / this.zoom, this.shift[1] + movementY / this.zoom];
    } else {
      this.azimuth -= movementX / 200;
      this.elevation = Math.min(1.55, Math.max(-1.55, this.elevation + movementY / 200));
    }
    this.redrawSoon();
  }

  redrawSoon() {
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => {
      this.aim();
      this.show(this.step);
    });
  }

  // Places the camera, and draws once what no step changes.
  aim() {
    const { canvas, context, scene } = this;
    const width = (canvas.width = Math.max(1, Math.round(DENSITY * canvas.clientWidth)));
    const height = (canvas.height = Math.max(1, Math.round(DENSITY * canvas.clientHeight)));
    const [sa, ca] = [Math.sin(this.azimuth), Math.cos(this.azimuth)];
    const [se, ce] = [Math.sin(this.elevation), Math.cos(this.elevation)];
    const axes = [[-sa, ca, 0], [ca * se, sa * se, -ce], [ca * ce, sa * ce, se]];
    const span = (axis) => dot(axis.map(Math.abs), scene.size) + 1.2 * scene.radius;
    this.fit ??= Math.max(span(axes[0]) * (height / width), span(axes[1]));
    const scale = (this.zoom * height) / this.fit;
    const centre = [width / 2, height / 2].map((half, i) => half + DENSITY * this.zoom * this.shift[i]);
    this.camera = axes.map((axis, i) => [...axis.map((value) => scale * value), centre[i] ?? 0]);
    this.lamp = [-0.3, -0.85 * ce, 0.85 * se + 0.4];

    context.fillStyle = "white";
    context.fillRect(0, 0, width, height);
    if (scene.flat) {
      this.fillRings(this.surroundings, IDENTITY, scene.colours.ground, 1);
    } else {
      this.ground = new Layer(width, height);
      for (const mesh of this.surroundings) this.ground.draw(mesh, IDENTITY, this.camera, this.lamp);
      this.paint(this.ground, scene.colours.ground, 1);
      const walls = new Layer(width, height);
      this.surroundings.forEach((mesh, i) => scene.raised[i] && walls.draw(mesh, IDENTITY, this.camera, this.lamp));
      this.paint(walls, scene.colours.wall, 1, this.ground);
    }
    for (const ring of scene.scatter) this.drawLine(ring, `${scene.colours.draw}50`, 0.6);
    for (const step of scene.ghosts) this.drawBody(scene.poses[step], scene.stepColours[step], GHOST_OPACITY);
    if (scene.goal) this.drawBody(scene.goal, scene.colours.goal, 0.3);
    for (const path of scene.toolPaths) this.drawLine(path, scene.colours.finger, 1.2);
    this.backdrop = context.getImageData(0, 0, width, height);
  }

  show(step) {
    const { scene } = this;
    this.step = step;
    this.context.putImageData(this.backdrop, 0, 0);
    const body = this.drawBody(scene.poses[step], scene.stepColours[step], 0.92);
    if (this.parts.length) {
      this.drawParts(step, false, scene.colours.arm, body);
      this.drawParts(step, true, scene.colours.finger, body);
    }
    for (const [at, force] of scene.contacts[step] ?? []) {
      this.drawForce(at, at, at.map((value, i) => value + force[i]), scene.colours.contact);
    }
    for (const [at, force] of scene.finger[step] ?? []) {
      this.drawForce(at, at.map((value, i) => value - force[i]), at, scene.colours.finger);
    }
  }

  drawBody(pose, colour, opacity) {
    if (this.scene.flat) return this.fillRings(this.body, pose, colour, opacity);
    const layer = new Layer(this.canvas.width, this.canvas.height).draw(this.body, pose, this.camera, this.lamp);
    this.paint(layer, colour, opacity, this.ground);
    return layer;
  }

  drawParts(step, isTool, colour, cover) {
    const layer = new Layer(this.canvas.width, this.canvas.height);
    for (const { mesh, poses } of this.parts.filter((part) => part.isTool === isTool)) {
      layer.draw(mesh, poses[step], this.camera, this.lamp);
    }
    this.paint(layer, colour, 0.92, cover);
  }

  drawLine(points, colour, width) {
    const { context } = this;
    context.save();
    context.beginPath();
    for (const point of points) context.lineTo(...transform(this.camera, point).slice(0, 2));
    Object.assign(context, { strokeStyle: colour, lineWidth: width * DENSITY, globalAlpha: 0.6 });
    context.stroke();
    context.restore();
  }

  paint(layer, colour, opacity, cover) {
    const image = this.context.getImageData(0, 0, layer.width, layer.height);
    layer.paint(image, colour, opacity, cover);
    this.context.putImageData(image, 0, 0);
  }

  fillRings(rings, pose, colour, opacity) {
    const { context } = this;
    context.save();
    context.beginPath();
    for (const ring of rings) {
      ring.forEach(([x, z], i) => {
        const [right, down] = transform(this.camera, transform(pose, [x, 0, z]));
        context[i ? "lineTo" : "moveTo"](right, down);
      });
      context.closePath();
    }
    Object.assign(context, { fillStyle: colour, strokeStyle: "#667080", globalAlpha: opacity, lineWidth: DENSITY });
    context.fill("evenodd");
    context.stroke();
    context.restore();
  }

  drawForce(at, tail, head, colour) {
    const { context } = this;
    const [[x, y], [x0, y0], [x1, y1]] = [at, tail, head].map((point) => transform(this.camera, point));
    const length = Math.hypot(x1 - x0, y1 - y0) / DENSITY;
    context.save();
    Object.assign(context, { fillStyle: colour, strokeStyle: "white", lineWidth: DENSITY });
    context.beginPath();
    context.arc(x, y, 3.5 * DENSITY, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
    if (length > 10) {
      context.translate(x1, y1);
      context.rotate(Math.atan2(y1 - y0, x1 - x0));
      context.scale(DENSITY, DENSITY);
      context.fill(new Path2D(`M0 0 L-11 5 V1.3 H${-length} V-1.3 H-11 V-5 Z`));
    }
    context.restore();
  }
}
