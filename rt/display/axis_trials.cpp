#include "rt/display/axis_trials.hpp"

#include "config/input_error.hpp"
#include "recon/snapshot/trial_slice.hpp"
#include "recon/units.hpp"
#include "rt/engine/live_engine.hpp"
#include "threads/roles.hpp"

namespace tomoloop {

std::shared_ptr<const AxisTrials::Trial> AxisTrials::start(double axis_column) {
  if (latest_ && !latest_->done) return nullptr;
  latest_ = std::make_shared<Trial>();
  latest_->axis_column = axis_column;
  thread_ = start_thread(ThreadRole::ordinary, "tl-axis-trial", [this, trial = latest_] {
    try {
      run(*trial);
    } catch (const std::exception& error) {
      trial->error = error.what();
    }
    trial->done = true;
    updated_.notify();
  });
  return latest_;
}

void AxisTrials::run(Trial& trial) const {
  constexpr int kMaxVoxels = 512;
  const Scanner moved = with_axis_at(scanner_, trial.axis_column);
  std::unique_lock lock(snapshot_.mutex);
  const Sinogram sinogram = snapshot_.kept_serial > 0 ? snapshot_.kept : snapshot_.sinogram;
  lock.unlock();
  if (sinogram.lines_begun == 0) throw InputError("No views have come yet.");
  const Scanner scanner = trial_scanner(moved, sinogram, kMaxVoxels);
  trial.grid = scanner.volume;
  trial.slice = trial_slice(scanner, sinogram);
  to_output_units(trial.grid, trial.slice.values);
}

}  // namespace tomoloop
