#pragma once

#include <optional>

#include "recon/streaming/view_ring_buffer.hpp"

namespace tomoloop {

/// Works out which arrived views make each parallel view, by their own angles and table positions. Parallel views lie
/// at even steps, a whole number of them in half a turn. They are numbered from the first view's angle on, and those
/// that would need a view before it, or one in a wide gap, are left out.
class Rebinning {
 public:
  struct Made {
    int64_t number = 0;
    double z = 0;  ///< Of its central ray's source.
  };

  Rebinning(const Scanner& scanner, const HelixPlan& plan, const ViewRingBuffer& views);

  /// Parallel views in half a turn.
  static int directions(const Trajectory& trajectory);

  /// How many views it looks back over, if it is emptied after each `batch`.
  static int64_t views_needed(const Scanner& scanner, int batch);

  void begin_scan() noexcept;

  /// Takes note of a view in the ring. One whose angle has not moved on is left out.
  void note(const ViewRingBuffer::Entry& view) noexcept;

  /// Writes the recipe of the next parallel view, if the views noted so far suffice for it.
  std::optional<Made> next(float* recipe) noexcept;

  [[nodiscard]] double angle_deg(int64_t number) const noexcept;

  /// The angles that the views have covered, over those planned for as many; 1 if there are too few to tell.
  [[nodiscard]] double pace() const noexcept;

 private:
  struct Noted {
    int64_t index = 0;
    double turned_deg = 0;  ///< Since the first view; always rising.
    double z = 0;
  };

  /// A place between two noted views.
  struct Between {
    const Noted* before;
    const Noted* after;
    double share;

    [[nodiscard]] double z() const { return before->z + share * (after->z - before->z); }
  };

  [[nodiscard]] const Noted& noted(int64_t n) const noexcept { return noted_[n % noted_.size()]; }
  Between locate(double turned_deg) noexcept;
  [[nodiscard]] std::optional<double> obstacle(double from_deg, double to_deg) noexcept;

  const ViewRingBuffer& views_;
  std::vector<double> fan_angles_deg_;
  size_t columns_;
  double planned_step_deg_;
  double step_deg_;
  std::vector<Noted> noted_;  ///< A ring.

  int64_t count_ = 0;
  int64_t oldest_ = 0;  ///< Of the noted views that are still in the ring of views.
  int64_t cursor_ = 0;  ///< Where the last search ended.
  int64_t number_ = 0;
  int64_t first_index_ = 0;
  int64_t latest_index_ = 0;
  double first_angle_deg_ = 0;
  double direction_ = 1;
};

}  // namespace tomoloop
