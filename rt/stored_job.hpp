#pragma once

#include "acquisition/stored_scan.hpp"
#include "rt/engine/output.hpp"

namespace tomoloop {

/// Reconstructs a stored scan, whole or in part. It finds the axis if the scanner leaves that open, and makes a volume
/// that does not fit the memory in slabs. Throws InputError.
class StoredJob {
 public:
  struct Progress {
    double share = 0;   ///< Of the work, roughly.
    int64_t views = 0;  ///< That have been taken, times the share of the slices that they were taken for.
    int64_t slices = 0;
  };

  enum class Course { go_on, end_here, abandon };

  struct Hooks {
    /// They get one scan, however many slabs there are.
    std::vector<Output*> outputs;
    std::function<std::unique_ptr<Backend>(const Runtime&)> open_backend;
    /// Called about ten times a second. After `abandon`, slices may hold anything.
    std::function<Course(const Progress&)> watch;
    /// Called once, with the first slab's scanner and back end, before any slice.
    std::function<void(const Scanner&, const Backend&)> on_plan;
    std::string dumped_stage = {};
  };

  /// The scan must outlive it.
  StoredJob(const Settings& settings, StoredScan& scan);

  [[nodiscard]] const Scanner& scanner() const noexcept { return scanner_; }
  [[nodiscard]] int64_t slice_count() const;

  /// What it has found out, as a sentence; empty if it had nothing to find.
  [[nodiscard]] const std::string& discovery() const noexcept { return discovery_; }

  /// The scanner of a part, for its outputs.
  [[nodiscard]] Scanner scanner_for(Part part) const;
  void run(Part part, const Hooks& hooks);

 private:
  class Slab;
  class Join;

  /// The thickest slab from the part's start on that fits the memory, of up to `most` slices.
  std::unique_ptr<Slab> fit_slab(Part part, int64_t most, const Hooks& hooks, Join& join);

  StoredScan& scan_;
  Scanner scanner_;
  bool may_leave_gridding_;
  std::string discovery_;
};

}  // namespace tomoloop
