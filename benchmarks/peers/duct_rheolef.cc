// A quarter of the Bingham duct [-1, 1]², with G = 2, viscosity 1 and yield stress 0.5, in Rheolef.
// It uses P2 elements and the augmented Lagrangian method, as Rheolef's manual does for this flow.
//
//   apt-get install rheolef librheolef-dev
//   mkgeo_grid -t N > quarter.geo && duct_rheolef quarter.geo AUGMENTATION STEPS
#include <chrono>

#include "rheolef.h"
using namespace rheolef;

int main(int argc, char** argv) {
  environment session(argc, argv);
  const auto began = std::chrono::steady_clock::now();
  const Float r = atof(argv[2]), yield_stress = 0.5, gradient = 2;
  const int steps = atoi(argv[3]);

  geo quarter(argv[1]);
  space speeds(quarter, "P2"), vectors(quarter, "P1d", "vector");
  speeds.block("right");
  speeds.block("top");
  trial u(speeds), s(vectors);
  test v(speeds), t(vectors);
  integrate_option inverted;
  inverted.invert = true;
  form stiffness = integrate((1 + r) * dot(grad(u), grad(v)));
  form coupling = integrate(dot(grad(u), t));
  form slope_of = form(integrate(dot(s, t), inverted)) * coupling;
  field area = integrate(v);
  problem laplace(stiffness);

  field speed(speeds, 0), rate(vectors, 0), stress(vectors, 0);
  for (int step = 0; step < steps; ++step) {
    laplace.solve(gradient * area + coupling.trans_mult(r * rate - stress), speed);
    field pull = stress + r * (slope_of * speed);
    for (size_t i = 0; i < pull.ndof(); i += 2) {
      const Float size = std::hypot(pull.dof(i), pull.dof(i + 1));
      const Float kept = size > yield_stress ? (1 - yield_stress / size) / r : 0;
      rate.dof(i) = kept * pull.dof(i);
      rate.dof(i + 1) = kept * pull.dof(i + 1);
    }
    stress = pull - r * rate;
  }
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - began;
  std::cout << std::setprecision(10) << "{\"seconds\": " << seconds.count() << ", \"steps\": " << steps
            << ", \"flow_rate\": " << 4 * dual(area, speed) << "}" << std::endl;
}
