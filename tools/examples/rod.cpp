// Scans a rod of 0.02/mm, and prints each slice's value at its middle. Rows are pushed one at a time.
#include <cmath>
#include <cstdio>
#include <tomoloop/tomoloop.hpp>

// Stands in for the detector.
std::vector<float> expose_row(int columns, double radius_mm) {
  std::vector<float> row(columns);
  for (int n = 0; n < columns; ++n) {
    const double u = n - (columns - 1) / 2.0;
    row[n] = static_cast<float>(50000 * std::exp(-0.04 * std::sqrt(std::fmax(radius_mm * radius_mm - u * u, 0))));
  }
  return row;
}

void print_slice(const tomoloop::Slice& slice) {
  std::printf("z = %.1f mm: %.3f\n", slice.z_mm, slice.pixels[slice.ny / 2 * slice.nx + slice.nx / 2]);
}

int main() try {
  tomoloop::Engine engine({.scanner_file = "parallel",  // a preset, or the path of your scanner file
                           .overrides = {"detector.columns=128", "detector.rows=4", "detector.pixel_width_mm=1"},
                           .on_slice = print_slice,
                           .on_scan = [](const tomoloop::Report& report) { std::puts(report.json); }});
  const tomoloop::Layout layout = engine.layout();
  const auto take_frame = [&](tomoloop::Kind kind, int64_t frame, double radius_mm) {
    for (int row = 0; row < layout.rows; ++row)
      engine.push({.kind = kind, .frame = frame, .first_row = row, .row_count = 1},
                  expose_row(layout.columns, radius_mm));
  };
  engine.begin(1);
  take_frame(tomoloop::Kind::flat, 0, 0);
  for (int64_t view = 0; view < layout.views; ++view) take_frame(tomoloop::Kind::projection, view, 40);
  engine.end();
  engine.wait();
} catch (const tomoloop::Error& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
