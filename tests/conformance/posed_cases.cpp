#include <algorithm>
#include <numeric>

#include "acquisition/simulation/posed_tracer.hpp"
#include "recon/kernels/posed/posed_pair.hpp"
#include "tests/conformance/reference_faces.hpp"
#include "tests/conformance/suite.hpp"

namespace tomoloop::test {
namespace {

/// A scanner's general pair, on slices that start in mid-slab and wrap round their buffer. Its views are turned about x
/// by ever more, so that they meet every face. Volumes cover the whole slabs, and rays are [view][row][column].
class PosedRig {
 public:
  static constexpr int64_t kFirstSlab = 5 * kLanes;

  PosedRig(Trial& trial, const std::string& settings, int passes)
      : scanner(scanner_with(settings, "recon.method=sirt geometry.poses=free")),
        slices{kFirstSlab + 3, kFirstSlab + 3 + scanner.volume.nz},
        slabs(slices.in_slabs()),
        plan(plan_posed(scanner, {.max_views = static_cast<int>(scanner.trajectory.views),
                                  .max_slices = slabs.count(),
                                  .min_coverage = 0.3F,
                                  .passes = passes})),
        pair(scanner, plan, trial.backend()),
        trial_(trial) {
    for (int n = 0; n < scanner.trajectory.views; ++n) {
      const double lean = scanner.geometry.beam == Beam::fan ? 0 : radians(23.0 * n);
      ViewGeometry view = Orbit(scanner).at(scanner.trajectory.pose(n).angle_deg, n);
      for (Vec3<double>* v : {&view.source, &view.middle, &view.column_step, &view.row_step})
        *v = {v->x, v->y * std::cos(lean) - v->z * std::sin(lean), v->y * std::sin(lean) + v->z * std::cos(lean)};
      geometries.push_back(view);
      views.push_back({pair.rays_of(view, 3 - scanner.volume.first_slice_mm / scanner.volume.slice_mm), nullptr,
                       trial.upload(std::vector<float>(2 * plan.layout.view_size()))});
    }
  }

  [[nodiscard]] size_t voxels() const { return scanner.volume.slice_voxels() * slabs.count(); }
  [[nodiscard]] size_t rays() const { return scanner.detector.pixels() * views.size(); }

  SlabRingBuffer volume(const std::vector<float>& voxels, int64_t first = kFirstSlab) {
    return trial_.upload_volume(scanner.volume, kLanes, slabs.count() / kLanes + 1, first, voxels);
  }

  /// One view of the rays, in a ViewLayout.
  [[nodiscard]] std::vector<float> padded(const std::vector<float>& values, size_t view) const {
    std::vector<float> own(plan.layout.view_size());
    for (size_t n = 0; n < scanner.detector.pixels(); ++n) own[place(n)] = values[view * scanner.detector.pixels() + n];
    return own;
  }

  void set_rays(const std::vector<float>& values, int set = 0) {
    for (size_t n = 0; n < views.size(); ++n)
      trial_.backend().upload(padded(values, n), views[n].values + set * plan.layout.view_size());
  }

  std::vector<float> get_rays(int set = 0) {
    std::vector<float> values;
    for (const PosedView& view : views) {
      const std::vector<float> own =
          trial_.download(view.values + set * plan.layout.view_size(), plan.layout.view_size());
      for (size_t n = 0; n < scanner.detector.pixels(); ++n) values.push_back(own[place(n)]);
    }
    return values;
  }

  [[nodiscard]] std::vector<float> reference(const std::vector<float>& values, bool backward) const {
    const size_t pixels = scanner.detector.pixels();
    std::vector<double> sums(backward ? voxels() : rays());
    for (size_t n = 0; n < views.size(); ++n) {
      add_posed_product(plan, views[n].rays, slabs.count(), backward,
                        std::span(values).subspan(backward ? n * pixels : 0),
                        std::span(sums).subspan(backward ? 0 : n * pixels));
    }
    return {sums.begin(), sums.end()};
  }

  Scanner scanner;
  SliceRange slices;
  SliceRange slabs;
  PosedPlan plan;
  PosedPair pair;
  std::vector<ViewGeometry> geometries;
  std::vector<PosedView> views;

 private:
  [[nodiscard]] size_t place(size_t pixel) const {
    return pixel / plan.layout.columns * plan.layout.stride + pixel % plan.layout.columns;
  }

  Trial& trial_;
};

void posed_pair_equals_its_reference(Trial& trial) {
  const std::vector<std::string> all = awkward_scanners();
  for (size_t n = 0; n < all.size(); n += n < 39 ? 3 : 1) {
    trial.begin(all[n] + (n % 2 == 0 ? " detector.slant_deg=9 detector.tip_deg=-14" : ""));
    PosedRig rig(trial, all[n] + (n % 2 == 0 ? " detector.slant_deg=9 detector.tip_deg=-14" : ""), 0);
    const std::vector<float> x = random_floats(rig.voxels(), 1, -0.5F);
    const std::vector<float> y = random_floats(rig.rays(), 2, -0.5F);
    rig.pair.forward(rig.volume(x), rig.slices, rig.views);
    const std::vector<float> forward = rig.get_rays();
    trial.expect_at_most(worst_relative_error(forward, rig.reference(x, false)), 1e-4, "the forward error");
    const SlabRingBuffer buffer = rig.volume({});
    rig.set_rays(y);
    rig.pair.update(rig.views, {0}, buffer, rig.slices);
    const std::vector<float> back = trial.download_volume(buffer, rig.slabs);
    trial.expect_at_most(worst_relative_error(back, rig.reference(y, true)), 1e-4, "the backward error");
    trial.expect_at_most(std::abs(std::inner_product(y.begin(), y.end(), forward.begin(), 0.0) /
                                      std::inner_product(x.begin(), x.end(), back.begin(), 0.0) -
                                  1),
                         1e-4, "the adjoint error");
  }
}

void posed_pair_follows_line_integrals(Trial& trial) {
  for (const char* beam : {"", "geometry.beam=parallel", "detector.shape=curved", "geometry.beam=fan"}) {
    const std::string settings = std::string(kCone) +
                                 " trajectory.step_deg=41 trajectory.views=6 detector.pixel_width_mm=3 "
                                 "detector.columns=48 detector.tip_deg=10 volume.nx=44 volume.nz=24 " +
                                 beam;
    trial.begin(settings);
    PosedRig rig(trial, settings, 0);
    const Volume& grid = rig.scanner.volume;
    const Phantom phantom = make_phantom("ellipsoids", rig.scanner);
    std::vector<float> x;
    for (int k = -3; k < rig.slabs.count() - 3; ++k)
      std::ranges::copy(voxel_means(phantom, grid, grid.first_slice_mm + k * grid.slice_mm), std::back_inserter(x));
    rig.pair.forward(rig.volume(x), rig.slices, rig.views);
    std::vector<float> exact(rig.rays());
    for (size_t n = 0; n < rig.views.size(); ++n)
      trace_posed(phantom, Optics(rig.scanner), rig.geometries[n], 0,
                  std::span(exact).subspan(n * rig.scanner.detector.pixels()));
    trial.expect_at_most(rms_difference(rig.get_rays(), exact) / std::ranges::max(exact), 0.025, "the RMS error");
  }
}

void expect_posed_weights(Trial& trial, PosedRig& rig) {
  const size_t pixels = rig.scanner.detector.pixels();
  const std::vector<float> measured = random_floats(rig.rays(), 5, -0.2F, 3);
  const std::vector<float> beam = random_floats(pixels, 6, 0.5F, 2);
  std::vector<float> expected = random_floats(rig.rays(), 7);
  std::vector<float> second(rig.rays());
  rig.set_rays(expected);
  double squares = 0;
  double count = 0;
  for (size_t n = 0; n < rig.rays(); ++n) {
    const std::div_t place = std::div(static_cast<int>(n % pixels), rig.plan.layout.columns);
    const float length = RayBounds(rig.plan, rig.slices)
                             .length_mm(rig.views[n / pixels].rays.as_floats(), static_cast<float>(place.rem),
                                        static_cast<float>(place.quot));
    const float difference = length > 0 ? measured[n] - expected[n] : 0;
    const float weight = beam[n % pixels] * std::exp(-std::max(measured[n], rig.plan.weigh_from));
    expected[n] = difference * (rig.plan.weighted ? weight : 1 / std::max(length, 1e-9F));
    second[n] = weight * length;
    squares += difference * difference;
    count += length > 0 ? 1 : 0;
  }
  for (size_t n = 0; n < rig.views.size(); ++n) rig.views[n].measured = trial.upload(rig.padded(measured, n));
  rig.pair.begin_scan();
  rig.pair.weigh(rig.views, rig.slices, rig.plan.weighted ? trial.upload(rig.padded(beam, 0)) : nullptr, 1);
  trial.expect_at_most(worst_relative_error(rig.get_rays(), expected), 1e-4, "the weighted rays' error");
  if (rig.plan.weighted)
    trial.expect_at_most(worst_relative_error(rig.get_rays(1), second), 1e-4, "the curvatures' error");
  trial.expect_at_most(std::abs(rig.pair.norms(1).residual - std::sqrt(squares / count)), 1e-5, "the residual's error");
}

void posed_update_divides_by_column_sums(Trial& trial) {
  const std::vector<std::string> all = awkward_scanners();
  // So many views take several batches of faces.
  for (const std::string& settings : {all[16], all[34] + " recon.weighted=true recon.weigh_from=0.4",
                                      all[0] + " trajectory.views=70 volume.nx=6 volume.ny=5 volume.nz=7"}) {
    trial.begin(settings);
    PosedRig rig(trial, settings, 2);
    expect_posed_weights(trial, rig);
    const std::vector<float> y = random_floats(rig.rays(), 2, -1);
    const std::vector<float> second = random_floats(rig.rays(), 3, 0.2F, 3);
    const std::array sums = {rig.reference(y, true), rig.reference(std::vector<float>(rig.rays(), 1), true),
                             rig.reference(second, true)};
    const std::vector<float> slopes = random_floats(rig.voxels(), 4, -0.3F, 0.3F);
    std::vector<float> expected = random_floats(rig.voxels(), 1, -0.2F);
    const SlabRingBuffer buffer = rig.volume(expected);
    const size_t slice = rig.scanner.volume.slice_voxels();
    for (size_t n = 3 * slice; n < (3 + rig.slices.count()) * slice; ++n) {
      const float column_sum = sums[1][n];
      const float curvature = rig.plan.weighted ? sums[2][n] + rig.plan.min_curvature * column_sum : column_sum;
      const float pull = column_sum > 0 ? sums[0][n] / curvature - slopes[n] : 0;
      expected[n] =
          std::max(expected[n] + 0.7F * pull * column_sum / std::max(column_sum, rig.plan.min_column_sum), 0.F);
    }
    rig.set_rays(y);
    rig.set_rays(second, 1);
    rig.pair.update(rig.views, {0.7F, true, rig.volume(slopes, 0).voxels}, buffer, rig.slices);
    trial.expect_at_most(worst_relative_error(trial.download_volume(buffer, rig.slabs), expected), 1e-3,
                         "the volume's error");
  }
}

void resampling_equals_its_reference(Trial& trial) {
  const std::vector<std::string> all = awkward_scanners();
  for (const size_t n : {0, 10, 16, 22, 23, 35}) {
    trial.begin(all[n]);
    const Scanner scanner =
        scanner_with(all[n], "geometry.poses=free geometry.wobble.across_mm=1.3 geometry.wobble.along_mm=0.4",
                     n % 4 == 0 ? "geometry.wobble.roll_deg=4 detector.slant_deg=12" : "");
    const Orbit orbit(scanner);
    const ViewLayout layout(scanner.detector);
    const Surface<double> grid = orbit.optics().rays_near(orbit.upright(31), {}).grid;
    const auto finder = PixelFinder<double>::of(orbit.optics().rays_near(orbit.at(31, 0), {}));
    const int reach = n < 16 ? 2 : Sinc::kMaxReach;
    const std::vector<float> image = random_floats(scanner.detector.pixels(), 1);
    std::vector<float> padded(layout.view_size());
    for (size_t at = 0; at < image.size(); ++at)
      padded[at / layout.columns * layout.stride + at % layout.columns] = image[at];
    float* view = trial.upload(padded);
    trial.backend().make_warper(layout)->warp(view, {grid.as_floats(), finder.as_floats(), reach});
    padded = trial.download(view, padded.size());
    std::vector<float> found;
    std::vector<float> expected;
    for (int row = 0; row < layout.rows; ++row) {
      for (int column = 0; column < layout.columns; ++column) {
        const auto source = finder.at(grid.point(column, row));
        expected.push_back(static_cast<float>(sinc_at(image, layout.columns, source.column, source.row, reach)));
        found.push_back(padded[row * layout.stride + column]);
      }
    }
    trial.expect_at_most(worst_relative_error(found, expected), 1e-4, "the resampled view's error");
  }
}

void posed_fbp_gives_the_phantom(Trial& trial) {
  for (const char* beam : {"geometry.gantry_tilt_deg=12 detector.slant_deg=6",
                           "geometry.beam=fan detector.shape=curved geometry.poses=free"}) {
    const Scanner scanner =
        scanner_with(kCone,
                     "detector.columns=64 detector.pixel_width_mm=3 detector.rows=40 trajectory.step_deg=3 "
                     "trajectory.views=120 volume.nx=52 volume.nz=24",
                     beam);
    trial.begin(beam);
    const Phantom phantom = make_phantom("ellipsoids", scanner);
    const Result result = run_scans(scanner, trial.backend(), scan_of(scanner, phantom)).at(0);
    trial.expect_at_most(errors_against(phantom, scanner, result).away_from_edges, 1.5, "the error in % of water");
  }
}

}  // namespace

std::vector<Case> posed_cases() {
  return {{"general pair equals its reference and is adjoint", posed_pair_equals_its_reference},
          {"general pair follows exact line integrals", posed_pair_follows_line_integrals},
          {"general pair weighs residuals and divides by column sums", posed_update_divides_by_column_sums},
          {"resampling equals its reference", resampling_equals_its_reference},
          {"FBP on free poses gives the phantom", posed_fbp_gives_the_phantom}};
}

}  // namespace tomoloop::test
