// The calls of lab.h.

#include "acquisition/formats/calibration_file.hpp"
#include "acquisition/simulation/simulated_scan.hpp"
#include "config/toml_writer.hpp"
#include "recon/backends.hpp"
#include "recon/iterative/system_matrix.hpp"
#include "recon/units.hpp"
#include "rt/engine/json_text.hpp"
#include "rt/library/callbacks.hpp"
#include "rt/library/lent_scan.hpp"
#include "rt/service/object_catcher.hpp"
#include "rt/service/procedure.hpp"
#include "rt/stored_job.hpp"

namespace tomoloop {
namespace {

/// One call's arguments.
struct LabCall {
  tomoloop_options options;
  tomoloop_job job;

  [[nodiscard]] Settings calibrated(bool may_be_absent) const {
    Settings settings = settings_of(options);
    reading_calibration([&] { load_calibration(settings, may_be_absent); });
    return settings;
  }

  [[nodiscard]] std::shared_ptr<StoredScan> scan(const Settings& settings) const {
    if (job.read == nullptr) throw InputError("The job's read is null.");
    return lend_scan(job, options.user, settings);
  }

  void tell_layout(const Scanner& scanner, int64_t slices, const Backend* backend) const {
    std::string warnings;
    for (const std::string& line : scanner.warnings) warnings.append(line) += '\n';
    const std::string name(backend != nullptr ? backend->name() : "");
    const std::string toml = to_toml(scanner);
    tomoloop_layout layout = layout_of(scanner, backend != nullptr ? backend->allocated_bytes() : 0, name.c_str(),
                                       toml.c_str(), warnings.c_str());
    layout.nz = slices;
    if (job.on_layout != nullptr) job.on_layout(options.user, &layout);
  }

  void note(const std::string& text) const {
    if (job.on_note != nullptr && !text.empty()) job.on_note(options.user, text.c_str());
  }

  [[nodiscard]] bool is_stopped_at(double share) const {
    return job.on_progress != nullptr && job.on_progress(options.user, share) != 0;
  }
};

template <class Work>
tomoloop_result in_the_lab(std::string_view function, const tomoloop_options* options, const tomoloop_job* job,
                           const Work& work) noexcept {
  return guarded(function, [&] {
    if (!fits(job)) return kWrongSize;
    LabCall call{};
    std::memcpy(&call.job, job, job->size);
    if (const Outcome taken = take_options(options, call.options); taken.result != TOMOLOOP_OK) return taken;
    try {
      on_neutral_ground([&] { work(call); });
    } catch (const Stopped&) {
      return Outcome{TOMOLOOP_STOPPED, "a callback has stopped it"};
    }
    return Outcome();
  });
}

void reconstruct_lent(const LabCall& call) {
  const Settings settings = call.calibrated(true);
  const auto scan = call.scan(settings);
  StoredJob job(settings, *scan);
  call.note(job.discovery());
  Callbacks callbacks(call.options);
  callbacks.fit_to(job.scanner().volume);
  bool stopped = false;
  const auto watch = [&](const StoredJob::Progress& progress) {
    stopped = stopped || call.is_stopped_at(progress.share);
    return stopped ? StoredJob::Course::abandon : StoredJob::Course::go_on;
  };
  const auto on_plan = [&](const Scanner& /*first*/, const Backend& backend) {
    call.tell_layout(job.scanner(), job.slice_count(), &backend);
  };
  job.run({}, {{&callbacks}, make_backend, watch, on_plan});
  if (stopped) throw Stopped();
}

void calibrate_lent(const LabCall& call, const char* name, double size_mm, uint32_t flags) {
  const Routine* routine = find_routine(name != nullptr ? name : "");
  if (routine == nullptr) {
    std::string names;
    for (const Routine& known : service_routines()) names += fmt::format("{}{}", names.empty() ? "" : ", ", known.name);
    throw InputError(fmt::format("There is no such routine. Choose from: {}.", names));
  }
  if (!routine->size_flag.empty() && !(size_mm >= 1e-6 && size_mm <= 1e6))
    throw InputError(fmt::format("{} needs size_mm. {}.", routine->name, routine->size_label));
  const ServiceRequest request{routine, call.options.scanner_file != nullptr ? call.options.scanner_file : "", size_mm,
                               (flags & TOMOLOOP_ON_DETECTOR) != 0, (flags & TOMOLOOP_CONFIRM) != 0};
  Settings settings = call.calibrated(true);
  const std::string path = settings.get("correction.calibration", std::string());
  if ((flags & TOMOLOOP_APPLY) != 0 && path.empty()) throw InputError(std::string(kNameTheCalibration));
  fill_in_for(request, settings);
  ServiceInput input{"a scan in memory", call.scan(settings)};
  const InputFacts facts = input.scan->facts();
  const Scanner scanner = resolve(settings, &facts);
  if (routine->run == nullptr) input.object = first_object_in(scanner, *input.scan);
  ServiceResult result = perform(request, scanner, input);
  if (call.is_stopped_at(1)) throw Stopped();
  const bool applies = (flags & TOMOLOOP_APPLY) != 0 && result.has_passed();
  if (applies) reading_calibration([&] { store_result(result, scanner.detector, path); });
  auto record = nlohmann::ordered_json::parse(result.record());
  record.update({{"applied", applies}, {"page", result.report()}});
  call.note(one_line(record));
}

void simulate_for(const LabCall& call, const char* phantom, uint32_t flaws, uint64_t seed, int64_t bags) {
  if (phantom == nullptr || bags < 0 || bags > kMaxBags)
    throw InputError(fmt::format("Name a phantom, with up to {} bags.", kMaxBags));
  const auto has = [&](uint32_t bit) { return (flaws & bit) != 0; };
  const Imperfections imperfections{has(TOMOLOOP_NOISE),
                                    has(TOMOLOOP_UNEVEN_GAIN),
                                    has(TOMOLOOP_DRIFT),
                                    has(TOMOLOOP_HOT_PIXELS),
                                    seed,
                                    has(TOMOLOOP_UNSTEADY),
                                    has(TOMOLOOP_STOPS),
                                    has(TOMOLOOP_SPECTRUM),
                                    has(TOMOLOOP_BOW_TIE),
                                    has(TOMOLOOP_PARTIAL_VOLUME),
                                    has(TOMOLOOP_SCATTER)};
  const SimulatedScan scan =
      plan_simulation(settings_of(call.options), {phantom, imperfections, bags, has(TOMOLOOP_HIDE_ERRORS)});
  Simulator simulator(scan.machine, scan.phantom, scan.imperfections);
  call.tell_layout(scan.scanner, scan.truth_slices, nullptr);
  const int64_t slices = call.options.on_slice != nullptr ? scan.truth_slices : 0;
  const auto check_at = [&, all = static_cast<double>(scan.scanner.trajectory.views + slices)](int64_t done) {
    if (call.is_stopped_at(static_cast<double>(done) / all)) throw Stopped();
  };
  std::vector<std::byte> pixels(scan.scanner.detector.pixels() * kWidestPixelBytes);
  for (const FrameKind kind : {FrameKind::dark, FrameKind::flat, FrameKind::projection}) {
    for (int64_t n = 0; n < simulator.count(kind) && call.job.on_frame != nullptr; ++n) {
      const Frame frame = simulator.read(kind, n, pixels.data());
      const tomoloop_rows rows = {sizeof rows,
                                  static_cast<int32_t>(kind),
                                  static_cast<int32_t>(frame.type),
                                  n,
                                  0,
                                  0,
                                  TOMOLOOP_HAS_ANGLE | TOMOLOOP_HAS_Z | TOMOLOOP_HAS_MONITOR,
                                  frame.monitor,
                                  frame.pose.angle_deg,
                                  frame.pose.z_mm};
      call.job.on_frame(call.options.user, &rows, frame.pixels);
      check_at(kind == FrameKind::projection ? n : 0);
    }
  }
  Callbacks callbacks(call.options);
  const Volume& grid = scan.scanner.volume;
  callbacks.fit_to(grid);
  for (int64_t k = 0; k < slices; ++k) {
    std::vector<float> voxels = scan.truth(k);
    to_output_units(grid, voxels);
    const double along_mm = scan.scanner.trajectory.slice_direction() * static_cast<double>(k) * grid.slice_mm;
    callbacks.add_slice(1, {false, k, grid.first_slice_mm + along_mm}, voxels);
    check_at(scan.scanner.trajectory.views + k);
  }
}

struct LabProjector {
  std::unique_ptr<Backend> backend;
  std::unique_ptr<SystemMatrix> matrix = {};
  std::mutex mutex = {};
};

std::vector<ToldPoses::Placed> placed_views(const tomoloop_job& job, const Scanner& scanner) {
  const std::vector<ViewGeometry> poses = poses_of(job);
  const ToldPoses told(scanner);
  const Orbit orbit(as_solved(scanner));
  std::vector<ToldPoses::Placed> views;
  for (int64_t n = 0; n < scanner.trajectory.views; ++n) {
    const Pose planned = scanner.trajectory.pose(n);
    const Pose pose = {job.angles_deg != nullptr ? job.angles_deg[n] : planned.angle_deg,
                       job.z_mm != nullptr ? job.z_mm[n] : planned.z_mm};
    const auto placed =
        poses.empty() ? ToldPoses::Placed{pose, orbit.at(pose.angle_deg, n)} : told.place(poses[n], n, pose);
    if (!placed) throw InputError(fmt::format("The pose of view {} is not finite, or is degenerate.", n));
    views.push_back(*placed);
  }
  return views;
}

std::unique_ptr<LabProjector> make_lab_projector(const LabCall& call) {
  Settings settings = call.calibrated(false);
  for (const auto& [key, value] :
       {std::pair{"recon.method", "sirt"}, {"recon.rays", "measured"}, {"recon.init", "zero"}})
    settings.set(key, std::string(value), "the projector");
  settings.set("recon.weighted", false, "the projector");
  tomoloop_job job = call.job;
  std::optional<InputFacts> facts;
  if (job.angles_deg != nullptr || job.z_mm != nullptr || job.poses != nullptr) {
    const bool is_turned = settings.get("detector.transpose", false);
    job.columns = settings.get(is_turned ? "detector.rows" : "detector.columns", 0);
    job.rows = settings.get(is_turned ? "detector.columns" : "detector.rows", 0);
    if (std::min(job.columns, job.rows) == 0) throw InputError("The projector needs detector.columns and rows.");
    facts = lend_scan(job, nullptr, {})->facts();
  }
  Scanner given = resolve(settings, facts ? &*facts : nullptr);
  if (job.poses != nullptr || !given.deviations.is_none()) {
    settings.set("geometry.poses", std::string("free"), "the projector");
    given = resolve(settings, facts ? &*facts : nullptr);
  }
  Scanner scanner = as_solved(given);
  scanner.detector.transpose = false;
  const Trajectory& trajectory = scanner.trajectory;
  if (trajectory.views == 0 || planned_slices(scanner) == 0)
    throw InputError("The projector needs a scan that covers a slice: set trajectory.views.");
  auto projector = std::make_unique<LabProjector>();
  projector->backend = make_backend(scanner.runtime);
  projector->matrix = make_system_matrix(scanner, *projector->backend, placed_views(job, given));
  call.tell_layout(scanner, planned_slices(scanner), projector->backend.get());
  return projector;
}

tomoloop_result multiply(std::string_view function, tomoloop_projector* handle,
                         void (SystemMatrix::*product)(const float*, float*) noexcept, const float* from, float* to) {
  return guarded(function, [&] {
    if (handle == nullptr || from == nullptr || to == nullptr)
      return Outcome{TOMOLOOP_BAD_ARGUMENT, "an argument is null"};
    LabProjector& projector = *reinterpret_cast<LabProjector*>(handle);
    const std::lock_guard lock(projector.mutex);
    on_neutral_ground([&] { (projector.matrix.get()->*product)(from, to); });
    const std::string_view error = projector.backend->error();
    return error.empty() ? Outcome() : Outcome{TOMOLOOP_FAILED, error};
  });
}

}  // namespace
}  // namespace tomoloop

using tomoloop::in_the_lab;
using tomoloop::LabCall;

tomoloop_result tomoloop_reconstruct(const tomoloop_options* options, const tomoloop_job* job) {
  return in_the_lab(__func__, options, job, tomoloop::reconstruct_lent);
}

tomoloop_result tomoloop_calibrate(const tomoloop_options* options, const tomoloop_job* job, const char* routine,
                                   double size_mm, uint32_t flags) {
  return in_the_lab(__func__, options, job,
                    [&](const LabCall& call) { calibrate_lent(call, routine, size_mm, flags); });
}

tomoloop_result tomoloop_simulate(const tomoloop_options* options, const tomoloop_job* job, const char* phantom,
                                  uint32_t flaws, uint64_t seed, int64_t bags) {
  return in_the_lab(__func__, options, job,
                    [&](const LabCall& call) { simulate_for(call, phantom, flaws, seed, bags); });
}

tomoloop_result tomoloop_projector_create(const tomoloop_options* options, const tomoloop_job* job,
                                          tomoloop_projector** projector) {
  if (projector == nullptr)
    return tomoloop::conclude(__func__, {TOMOLOOP_BAD_ARGUMENT, "the place for the projector is null"});
  *projector = nullptr;
  return in_the_lab(__func__, options, job, [&](const LabCall& call) {
    *projector = reinterpret_cast<tomoloop_projector*>(make_lab_projector(call).release());
  });
}

tomoloop_result tomoloop_projector_destroy(tomoloop_projector* projector) {
  delete reinterpret_cast<tomoloop::LabProjector*>(projector);
  return TOMOLOOP_OK;
}

tomoloop_result tomoloop_project(tomoloop_projector* projector, const float* volume, float* views) {
  return tomoloop::multiply(__func__, projector, &tomoloop::SystemMatrix::forward, volume, views);
}

tomoloop_result tomoloop_backproject(tomoloop_projector* projector, const float* views, float* volume) {
  return tomoloop::multiply(__func__, projector, &tomoloop::SystemMatrix::back, views, volume);
}
