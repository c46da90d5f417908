#include "calibration/views.hpp"

#include <algorithm>

#include "calibration/images.hpp"
#include "recon/correction/flat_field_estimator.hpp"
#include "recon/correction/scatter_correction.hpp"
#include "recon/cpu/cpu_backend.hpp"
#include "recon/kernels/lag.hpp"
#include "recon/solvers/pose_switch.hpp"

namespace tomoloop {
namespace {

/// A scan's darks and flats, as the loop would use them.
struct References {
  References(const Scanner& scanner, StoredScan& scan)
      : backend(make_cpu_backend(1)),
        pixels(backend->allocate<std::byte>(scanner.detector.pixels() * kWidestPixelBytes, Memory::host, "a frame")),
        estimator(scanner, *backend) {
    estimator.begin_scan();
    for (const FrameKind kind : {FrameKind::dark, FrameKind::flat}) {
      for (int64_t n = 0; n < scan.count(kind); ++n) estimator.add(scan.read(kind, n, pixels));
    }
    if (!estimator.suffice())
      throw UnfitData(
          "The scan has no flats. Give them with --flats, calibrate the detector, or set correction.flat.level.");
    field = estimator.update();
    if (2 * estimator.bad_pixels() > static_cast<int64_t>(scanner.detector.pixels()) || estimator.faults().lacks_beam)
      throw UnfitData("There is no beam in the flats. Turn the source on, open the shutter, and scan again.");
  }

  std::unique_ptr<Backend> backend;
  std::byte* pixels;
  FlatFieldEstimator estimator;
  FlatField field;
};

/// A stage changes views in their place, so nothing has to come after it.
struct NoReceiver final : ViewReceiver {
  void begin_scan() noexcept override {}
  void set_flat_field(const FlatField& /*field*/) noexcept override {}
  void add(const ViewBatch& /*batch*/) noexcept override {}
};

/// Places views by their poses, and resamples them onto the upright orbit, on the whole detector.
class Straightener {
 public:
  Straightener(const Scanner& scanner, Backend& backend)
      : deviates_(!scanner.deviations.is_none()),
        told_(uncropped(scanner)),
        fitter_(uncropped(scanner)),
        warper_(backend.make_warper(ViewLayout(scanner.detector))) {
    if (scanner.deviations.leans()) refuse();
  }

  /// Returns false if the frame's pose is of no use.
  bool place(const Frame& frame, View& view) const {
    if (!frame.geometry && !deviates_) return true;
    const auto placed = frame.geometry
                            ? told_.place(*frame.geometry, view.index, frame.pose)
                            : ToldPoses::Placed{view.pose, fitter_.orbit().at(view.pose.angle_deg, view.index)};
    if (!placed) return false;
    view = {view.index, placed->pose, false, placed->geometry, fitter_.fit(placed->geometry, placed->pose.angle_deg)};
    return true;
  }

  void resample(View& view, float* pixels) {
    if (!view.fit.is_near && ++far_views_ > kMaxFarViews) refuse();
    if (!view.fit.is_ideal) warper_->warp(pixels, move_to_upright(view, fitter_, Sinc::kMaxReach));
  }

 private:
  static constexpr int kMaxFarViews = 16;

  static Scanner uncropped(Scanner scanner) {
    scanner.correction.reshape = {};
    return scanner;
  }

  [[noreturn]] static void refuse() {
    throw UnfitData("The views are too far from the upright orbit. Measure with the gantry and the axis upright.");
  }

  bool deviates_;
  ToldPoses told_;
  OrbitFitter fitter_;
  std::unique_ptr<Warper> warper_;
  int far_views_ = 0;
};

void visit_views(const Scanner& scanner, StoredScan& scan, ViewRange range, bool resamples, const ViewVisitor& visit) {
  References references(scanner, scan);
  if (range.end <= range.first) throw UnfitData("The scan has no views.");
  Backend& backend = *references.backend;
  const ViewLayout layout(scanner.detector);
  auto* corrected = backend.allocate<float>(layout.view_size(), Memory::device, "a view");
  const auto corrector = backend.make_corrector(scanner, 1);
  corrector->begin_scan();
  corrector->set_flat_field(references.field);
  NoReceiver nothing;
  std::optional<ScatterCorrection> scatter;
  if (ScatterCorrection::is_on(scanner))
    scatter.emplace(ViewStageContext{scanner, backend, 1, nothing}).set_flat_field(references.field);

  Straightener straightener(scanner, backend);
  Image view;
  view.resize(layout.columns, layout.rows);
  double lead_deg = 0;  // how far the views' angles are ahead of the plan
  for (int64_t index = range.first; index < range.end; index += removes_lag(scanner) ? 1 : range.step) {
    Frame frame = scan.read(FrameKind::projection, index, references.pixels);
    Pose pose = scanner.trajectory.pose(index);
    if (!std::isnan(frame.pose.angle_deg)) {
      lead_deg += std::remainder(frame.pose.angle_deg - pose.angle_deg - lead_deg, 360);
      pose.angle_deg += lead_deg;
    }
    if (!std::isnan(frame.pose.z_mm)) pose.z_mm = frame.pose.z_mm;
    frame.monitor = references.estimator.relative_flux(frame.monitor);
    corrector->correct({&frame, 1}, corrected);
    View placed{index, pose};
    if ((index - range.first) % range.step != 0 || !straightener.place(frame, placed)) continue;
    if (scatter) scatter->add({{&placed, 1}, corrected, nullptr});
    if (resamples) straightener.resample(placed, corrected);
    backend.gather(corrected, {{1, layout.rows, layout.columns}, {0, static_cast<size_t>(layout.stride), 1}},
                   view.values.data());
    visit(index, placed.pose, view);
  }
}

}  // namespace

void for_each_view(const Scanner& scanner, StoredScan& scan, ViewRange range, const ViewVisitor& visit) {
  visit_views(scanner, scan, range, true, visit);
}

void for_rolled_views(const Job& job, int64_t maximum, const ViewVisitor& visit) {
  Scanner rolled = job.scanner;
  rolled.detector.tilt_deg = 0;
  const int64_t views = job.scan.count(FrameKind::projection);
  visit_views(rolled, job.scan, {0, views, std::max<int64_t>(groups_of(maximum, views), 1)}, false, visit);
}

bool has_flats(const Job& job) {
  const auto& stored = job.scanner.correction.calibration;
  return job.scan.count(FrameKind::flat) > 0 || job.scanner.detector.signal != Signal::counts ||
         (stored && !stored->flat.empty());
}

std::vector<float> open_beam_profile(const Job& job) {
  const References references(job.scanner, job.scan);
  const ViewLayout layout(job.scanner.detector);
  std::vector<float> profile(layout.columns);
  std::vector<float> beam(layout.rows);
  for (int column = 0; column < layout.columns; ++column) {
    for (int row = 0; row < layout.rows; ++row)
      beam[row] = 1 / references.field.gain[static_cast<size_t>(row) * layout.stride + column];
    profile[column] = median(beam);
  }
  return profile;
}

}  // namespace tomoloop
