#include "tools/benchmarks/workloads.hpp"

#include <fmt/format.h>

#include "acquisition/simulation/simulator.hpp"
#include "config/toml_reader.hpp"
#include "recon/iterative/system_matrix.hpp"
#include "recon/reconstructor.hpp"
#include "recon/slice_store.hpp"
#include "recon/solvers/methods.hpp"

namespace tomoloop {
namespace {

Scanner scanner_for(const std::string& preset, const std::vector<std::string>& overrides) {
  return resolve(load_settings(preset, overrides));
}

/// Device memory with varied values in it.
float* filled(Backend& backend, size_t count) {
  std::vector<float> values(count);
  for (size_t n = 0; n < count; ++n) values[n] = 1 + static_cast<float>(n % 97) / 97;
  auto* floats = backend.allocate<float>(count, Memory::device, "the benchmark's views");
  backend.upload(values, floats);
  return floats;
}

/// A reconstructor, fed over and over with a few noisy frames of the bag.
class RawLoop final : private PreviewSink {
 public:
  RawLoop(const Scanner& scanner, Meter& meter)
      : backend_(meter.open()), sink_(scanner, *backend_, kLanes), reconstructor_(scanner, *backend_, {sink_, this}) {
    Simulator simulator(scanner, make_phantom("bag", scanner), {true, true, true, true});
    const auto read = [&](FrameKind kind, int64_t index) {
      return simulator.read(
          kind, index,
          backend_->allocate<std::byte>(scanner.detector.pixels() * kWidestPixelBytes, Memory::host, "frames"));
    };
    reconstructor_.begin_scan();
    for (const FrameKind kind : {FrameKind::dark, FrameKind::flat}) {
      for (int n = 0; n < simulator.count(kind); ++n) reconstructor_.add(read(kind, n));
    }
    constexpr int kFrames = 64;
    for (int n = 0; n < kFrames; ++n)
      frames_.push_back(read(FrameKind::projection, n * scanner.trajectory.views / kFrames));
    backend_->commit();
  }

  void add(int64_t views) {
    for (const int64_t end = next_ + views; next_ < end; ++next_) {
      Frame frame = frames_[next_ % frames_.size()];
      frame.index = next_;
      frame.pose = {kNotTold, kNotTold};
      reconstructor_.add(frame);
    }
  }
  [[nodiscard]] const Backend& backend() const { return *backend_; }
  void finish() { reconstructor_.finish(next_); }

 private:
  /// Each of a helix's slices is previewed, as it is for an operator.
  float* take_preview(PreviewKind kind) noexcept override {
    return kind == PreviewKind::single ? static_cast<SliceSink&>(sink_).take_slice() : nullptr;
  }
  bool sheds_previews(int64_t /*count*/) noexcept override { return false; }

  std::unique_ptr<Backend> backend_;
  SliceStore sink_;
  Reconstructor reconstructor_;
  std::vector<Frame> frames_;
  int64_t next_ = 0;
};

}  // namespace

double backprojection_gups(Meter& meter, int side, const std::vector<std::string>& settings) {
  constexpr int kViews = 128;
  constexpr int kBatch = 32;
  const double voxel_mm = 256.0 / side;
  const auto set = [](std::string_view key, double value) { return fmt::format("{}={}", key, value); };
  std::vector<std::string> all = {set("detector.columns", 2 * side),
                                  set("detector.rows", 2 * side),
                                  set("detector.pixel_width_mm", voxel_mm),
                                  "geometry.beam=cone",
                                  "geometry.source_to_axis_mm=1000",
                                  "geometry.source_to_detector_mm=1500",
                                  "trajectory.step_deg=0.5",
                                  "trajectory.views=720",
                                  set("volume.nx", side),
                                  set("volume.nz", side),
                                  set("volume.voxel_mm", voxel_mm),
                                  set("volume.slice_mm", voxel_mm),
                                  "volume.mask=false"};
  all.insert(all.end(), settings.begin(), settings.end());
  const Scanner scanner = scanner_for("", all);
  const auto slices = static_cast<int>(scanner.volume.nz);
  const int depth = slices <= kMaxThinSlices ? 1 : kLanes;
  const auto backend = meter.open();
  const FilterPlan plan = plan_filter(scanner, depth == 1);
  const auto backprojector = backend->make_backprojector(plan_backprojector(scanner, plan), kBatch);
  const float* views = filled(*backend, kViews * plan.output.view_size);
  SlabRingBuffer volume{nullptr, side, side, depth, slices / depth};
  volume.voxels = filled(*backend, volume.size());
  std::vector<UprightPose> poses(kViews);
  for (int view = 0; view < kViews; ++view)
    poses[view] = upright_pose(scanner.trajectory.pose(view).angle_deg, (slices - 1) / 2.0);
  backend->commit();
  const auto work = [&] {
    for (size_t first = 0; first < kViews; first += kBatch) {
      backprojector->backproject(views + first * plan.output.view_size, std::span(poses).subspan(first, kBatch),
                                 volume);
    }
    float voxel = 0;
    backend->download(volume.voxels, {&voxel, 1});  // waits for the work
  };
  const double updates = static_cast<double>(volume.size()) * kViews;
  return 1e-9 * updates / meter.measure(*backend, {work, updates > 1e10 ? 2 : 5, 1, updates});
}

double pass_seconds_per_turn(Meter& meter, const std::string& setting) {
  constexpr int kBatch = 25;
  const Scanner scanner = scanner_for(
      "baggage", {"recon.iterations=1", "recon.init=zero", "recon.preview=false", "recon.rays=measured", setting});
  const auto backend = meter.open();
  SliceStore sink(scanner, *backend, kLanes);
  SliceOutlet outlet(scanner.volume, *backend, {sink});
  const auto sirt = make_solver(scanner, *backend, outlet, kBatch, false);
  const Orbit orbit(scanner);
  float* corrected = filled(*backend, kBatch * ViewLayout(scanner.detector).view_size());
  backend->commit();
  sirt->begin_scan();
  const std::vector<float> ones(ViewLayout(scanner.detector).view_size(), 1);
  sirt->set_flat_field({ones, ones});
  int64_t next = 0;
  const auto turn = [&] {
    for (const int64_t end = next + std::llround(scanner.trajectory.views_per_turn()); next < end;) {
      std::array<View, kBatch> views;
      for (View& view : views) {
        const Pose pose = scanner.trajectory.pose(next);
        view = {next, pose, false, orbit.at(pose.angle_deg, next)};
        ++next;
      }
      sirt->add({views, corrected, nullptr});
    }
  };
  turn();
  turn();
  turn();  // now every front has set out
  return meter.measure(*backend, {turn, 2});
}

double tilted_pair_seconds_per_turn(Meter& meter) {
  const Scanner scanner = scanner_for("baggage", {"geometry.gantry_tilt_deg=15", "trajectory.views=1000",
                                                  "volume.first_slice_mm=-115", "volume.nz=176"});
  const Orbit orbit(scanner);
  std::vector<ToldPoses::Placed> placed;
  for (int64_t view = 0; view < scanner.trajectory.views; ++view)
    placed.push_back({scanner.trajectory.pose(view), orbit.at(scanner.trajectory.pose(view).angle_deg, view)});
  const auto backend = meter.open();
  const auto matrix = make_system_matrix(scanner, *backend, placed);
  backend->commit();
  std::vector<float> volume(scanner.volume.slice_voxels() * scanner.volume.nz, 1);
  std::vector<float> views(scanner.detector.pixels() * placed.size());
  const auto work = [&] {
    matrix->forward(volume.data(), views.data());
    matrix->back(views.data(), volume.data());
  };
  return meter.measure(*backend, {work});
}

double baggage_seconds_per_turn(Meter& meter, std::vector<std::string> settings) {
  constexpr int kTurn = 1000;
  constexpr int kTurns = 4;  // in which FBP makes a whole number of slabs
  settings.emplace_back("trajectory.views=5000");
  RawLoop loop(scanner_for("baggage", settings), meter);
  loop.add(3 * kTurn + kTurn / 8);  // now every front has set out, and each further turn holds one turn's steps
  return meter.measure(loop.backend(), {[&] { loop.add(int64_t{kTurns} * kTurn); }, 1, kTurns});
}

double filter_milliseconds(Meter& meter, FilterKind kind) {
  const ImageStack stack(1400, 360, odd_lines(1400));
  const bool has_sigma = kind == FilterKind::gaussian || kind == FilterKind::bilateral;
  const LineFilter filter({kind, 30, 1, Along::both, has_sigma ? 10.F : 0, 0.2F});
  const auto backend = meter.open();
  const auto kernels = backend->make_image_kernels(stack);
  float* image = filled(*backend, stack.size());
  backend->commit();
  const auto work = [&] {
    kernels->filter(image, stack, filter, Along::both);
    float pixel = 0;
    backend->download(image, {&pixel, 1});
  };
  return 1000 * meter.measure(*backend, {work, 10});
}

double micro_ct_views_per_second(Meter& meter) {
  const Scanner scanner = scanner_for("micro-ct", {});
  RawLoop loop(scanner, meter);
  const auto work = [&] {
    loop.add(scanner.trajectory.views);
    loop.finish();
  };
  return static_cast<double>(scanner.trajectory.views) / meter.measure(loop.backend(), {work});
}

}  // namespace tomoloop
