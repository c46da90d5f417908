#pragma once

#include "recon/fbp/fbp.hpp"
#include "recon/fbp/helical_fbp.hpp"
#include "recon/iterative/sirt.hpp"

namespace tomoloop {

/// Every method that has to keep views: helical FBP, and iteration on any scan. Views and slices live in rings, so the
/// scan need not end. Work falls due by view numbers and table positions alone:
///
///     views -> FBP, a piece of slices at a time -> the passes, a step at a time -> final slices
///                 previews
class StreamingSolver final : public Solver {
 public:
  StreamingSolver(const Scanner& scanner, Backend& backend, int batch);

  void begin_scan() noexcept override;
  void set_flat_field(const FlatField& field) noexcept override;
  void add(std::span<const View> views, const float* corrected, const View* next, SliceSink& sink) noexcept override;
  [[nodiscard]] UnfinishedVolume unfinished() const noexcept override {
    return {slices_.volume(), table_.first_slice(), circular_ ? circular_->scale() : 1};
  }
  [[nodiscard]] int64_t views_off_course() const noexcept override { return views_off_course_; }
  SolverReport finish(int64_t views_expected, SliceSink& sink) noexcept override;

 private:
  /// Passes the next view number without a view.
  void skip_toward(int64_t view, double z, bool lost, SliceSink& sink) noexcept;
  void do_what_is_due(SliceSink& sink) noexcept;
  void catch_up() noexcept;

  /// Puts FBP's slices into the ring, up to the piece that holds the one before `end`.
  void fill_before(int64_t end, SliceSink& sink) noexcept;
  [[nodiscard]] int64_t slices_passed(double turns_ago) const noexcept;
  void preview_early(int64_t end, SliceSink& sink) noexcept;
  void show(SliceRange slices, const SlabRingBuffer& volume, int64_t first_in_volume, SliceSink& sink) noexcept;

  Backend& backend_;
  Trajectory trajectory_;
  bool fills_;  ///< Whether helical FBP goes into the ring.
  bool previews_;
  int piece_;
  double lag_;
  ViewRingBuffer views_;
  TableMotion table_;
  SliceRingBuffer slices_;
  std::optional<HelicalFbp> helical_;
  std::optional<CircularFbp> circular_;
  std::optional<Sirt> sirt_;
  SlabRingBuffer preview_slab_;

  const float* corrected_ = nullptr;  ///< The batch being added.
  int64_t filled_ = 0;
  int64_t previewed_ = 0;
  int64_t views_off_course_ = 0;
};

}  // namespace tomoloop
