// The general projector pair. Going forward, threads share out strips of the faces' images, and going back, strips of
// the planes: each sum has one owner and a fixed order.
#include "recon/kernels/posed/face_kernels.hpp"
#include "recon/cpu/cpu_kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "recon/cpu/posed/face_kernels.cpp"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "recon/cpu/iterative/step-inl.hpp"
#include "recon/cpu/posed/boxes-inl.hpp"
#include "recon/cpu/posed/planes-inl.hpp"
#include "recon/cpu/posed/scaling-inl.hpp"
#include "recon/cpu/posed/sinc-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {
namespace {

constexpr int kPlanesRead = 16;    // at a time, for all faces
constexpr int kPlanesWritten = 8;  // by one task
constexpr std::array kAxes = {Axis::y, Axis::x, Axis::z};

class CpuFaceKernels final : public FaceKernels {
 public:
  CpuFaceKernels(Cpu& cpu, const PosedPlan& plan)
      : pool_(cpu.pool),
        plan_(plan),
        copier_(plan.grid),
        set_size_(plan.image_floats + PosedPlan::kMaxFaces * kLanes + ScalingRoom::kColumns),
        images_(cpu.allocate<float>(plan.sets * set_size_, "the projector's images")),
        planes_(plan.filtered.rows > 0
                    ? nullptr
                    : cpu.allocate<float>(kPlanesRead * plane_size() + kLanes, "the projector's planes")),
        rooms_(cpu, 1),
        strips_(cpu, strip_size() * kPlanesWritten),
        by_view_(plan.max_views),
        by_pass_(plan.passes) {}

  void project(const SlabRingBuffer& volume, SliceRange slabs, std::span<const Face> faces) noexcept override {
    pool_.run(faces.size(), [&](int n, int /*worker*/) { clear(faces, n, 0); });
    for (const Axis axis : kAxes) {
      const Vec3<int> sides = plan_.sides(axis, slabs.count());
      for (int first = 0; first < sides.z && has_axis(faces, axis); first += kPlanesRead) {
        const IndexRange planes = {first, std::min(first + kPlanesRead, sides.z)};
        read_planes(volume, slabs, axis, planes);
        project_planes(faces, axis, sides, planes);
      }
    }
    // One task has a few rows of a view, for all its faces.
    const ViewLayout& layout = plan_.layout;
    const int blocks = groups_of(kLanes, layout.rows);
    pool_.run(faces.size() * blocks, [&](int task, int /*worker*/) {
      const int first = task / blocks;
      if (first > 0 && faces[first - 1].view == faces[first].view) return;
      for (size_t n = first; n < faces.size() && faces[n].view == faces[first].view; ++n) {
        for (int row = task % blocks * kLanes; row < std::min((task % blocks + 1) * kLanes, layout.rows); ++row)
          add_to_pixels(faces[n], image(faces, n, 0), layout.columns, row,
                        faces[n].view + static_cast<size_t>(row) * layout.stride);
      }
    });
  }

  void spread(std::span<const Face> faces, int sets) noexcept override {
    pool_.run(faces.size(), [&](int n, int /*worker*/) {
      for (int set = 0; set < sets; ++set) clear(faces, n, set);
      sets == 1 ? spread_face<1>(faces, n) : sets == 2 ? spread_face<2>(faces, n) : spread_face<3>(faces, n);
    });
  }

  void read_filtered(std::span<const Face> faces) noexcept override {
    pool_.run(faces.size(), [&](int n, int /*worker*/) {
      clear(faces, n, 0);
      const FaceCells& cells = faces[n].cells;
      for (int row = 0; row < cells.along.count; ++row)
        read_filtered_row(faces[n], row, image(faces, n, 0) + static_cast<size_t>(row) * cells.stride());
    });
  }

  void backproject(std::span<const Face> faces, int set, const SlabRingBuffer& volume,
                   SliceRange slabs) noexcept override {
    for (const Axis axis : kAxes) {
      if (!has_axis(faces, axis)) continue;
      const Vec3<int> sides = plan_.sides(axis, slabs.count());
      const int groups = groups_of(kPlanesWritten, sides.z);
      const int strips = groups_of(kLanes, sides.y);
      pool_.run(static_cast<size_t>(groups) * strips, [&](int task, int worker) {
        // Planes along z share their cache lines, and so are not taken at the same time.
        const int first = (axis == Axis::z ? task / strips : task % groups) * kPlanesWritten;
        const int column = (axis == Axis::z ? task % strips : task / groups) * kLanes;
        const IndexRange planes = {first, std::min(first + kPlanesWritten, sides.z)};
        if (!backproject_strips(faces, set, axis, {strips_[worker], kLanes, column, {0, sides.x}}, planes,
                                *rooms_[worker]))
          return;
        for (int plane = planes.first; plane < planes.end; ++plane) {
          copier_.add_strip(strips_[worker] + (plane - first) * strip_size(), column,
                            std::min(kLanes, sides.y - column), sides.x, axis, plane, volume, slabs.first);
        }
      });
    }
  }

  void weigh(std::span<const PosedView> views, const RayBounds& bounds, const float* open_beam,
             int pass) noexcept override {
    pool_.run(views.size(), [&](int n, int /*worker*/) {
      by_view_[n] = {};
      for (int row = 0; row < plan_.layout.rows; ++row) by_view_[n].add(weigh_row(views[n], bounds, open_beam, row));
    });
    for (size_t n = 0; n < views.size(); ++n) by_pass_[pass].add(by_view_[n]);
  }

  void begin_scan() noexcept override { std::ranges::fill(by_pass_, ResidualSums()); }
  ResidualNorms norms(int pass) noexcept override { return by_pass_[pass].means(); }

  void step(float* sums, size_t set_size, const Step& step, const SlabRingBuffer& volume,
            SliceRange slices) noexcept override {
    const SliceRange slabs = slices.in_slabs();
    const size_t line_size = static_cast<size_t>(volume.nx) * kLanes;
    const BlockSums all_sums{sums, sums + set_size, sums + (plan_.weighted ? 2 : 1) * set_size, 0, 0};
    pool_.run(static_cast<size_t>(slabs.count() / kLanes) * volume.ny, [&](int task, int /*worker*/) {
      const int64_t first = slabs.first + int64_t{task / volume.ny} * kLanes;
      float* voxels = volume.slab(first) + task % volume.ny * line_size;
      const auto from = static_cast<int>(slices.first - first);
      const auto to = static_cast<int>(slices.end - first);
      for (size_t n = 0, at = task * line_size; n < line_size; n += kWidth, at += kWidth) {
        const Floats lane = lanes() + all(static_cast<int>(n % kLanes));
        const Floats before = load(voxels + n);
        Floats after = hn::MulAdd(
            change(plan_, all_sums, static_cast<ptrdiff_t>(at), step.slopes != nullptr ? step.slopes + at : nullptr),
            all(step.relaxation), before);
        if (step.nonnegative) after = hn::Max(after, zeros());
        store(hn::IfThenElse(hn::And(lane >= all(from), lane < all(to)), after, before), voxels + n);
      }
      for (int set = 0; set < plan_.sets; ++set) std::fill_n(sums + set * set_size + task * line_size, line_size, 0.F);
    });
  }

 private:
  static bool has_axis(std::span<const Face> faces, Axis axis) {
    return std::ranges::any_of(faces, [&](const Face& face) { return face.cells.axis == axis; });
  }

  [[nodiscard]] size_t plane_size() const {
    size_t most = 0;
    for (const Axis axis : kAxes) {
      const Vec3<int> sides = plan_.sides(axis, plan_.max_slices);
      most = std::max(most, static_cast<size_t>(sides.x) * odd_lines(sides.y));
    }
    return most;
  }

  [[nodiscard]] size_t strip_size() const {
    return odd_lines(static_cast<size_t>(std::max(plan_.grid.nx, plan_.grid.ny)) * kLanes);
  }

  /// The images are moved apart, so that the vector which overhangs one stays out of the next.
  [[nodiscard]] float* image(std::span<const Face> faces, size_t n, int set) const {
    return images_ + set * set_size_ + faces[n].cells.offset + n * kLanes;
  }

  void clear(std::span<const Face> faces, size_t n, int set) const {
    std::fill_n(image(faces, n, set), faces[n].cells.size() + kLanes, 0.F);
  }

  void read_planes(const SlabRingBuffer& volume, SliceRange slabs, Axis axis, IndexRange planes) const {
    const Vec3<int> sides = plan_.sides(axis, slabs.count());
    const size_t stride = odd_lines(sides.y);
    pool_.run(groups_of(kLanes, sides.x), [&](int task, int /*worker*/) {
      for (int line = task * kLanes; line < std::min((task + 1) * kLanes, sides.x); ++line) {
        for (int plane = planes.first; plane < planes.end; ++plane) {
          copier_.read_line(volume, slabs.first, axis, plane, line, sides.y,
                            planes_ + (static_cast<size_t>(plane - planes.first) * sides.x + line) * stride);
        }
      }
    });
  }

  void project_planes(std::span<const Face> faces, Axis axis, Vec3<int> sides, IndexRange planes) const {
    constexpr int kParts = 4;  // of each image's strips
    const ptrdiff_t stride = odd_lines(sides.y);
    pool_.run(faces.size() * kParts, [&](int task, int worker) {
      const size_t n = task % faces.size();
      const auto part = static_cast<int>(task / faces.size());
      const FaceCells& cells = faces[n].cells;
      const int strips = cells.axis == axis ? groups_of(kLanes, cells.across.count) : 0;
      for (int column = strips * part / kParts * kLanes; column < strips * (part + 1) / kParts * kLanes;
           column += kLanes) {
        const Strip strip{image(faces, n, 0) + column, cells.stride(), column,
                          cells.rows_in_band({column, column + kLanes})};
        for (int plane = std::max(planes.first, cells.planes.first); plane < std::min(planes.end, cells.planes.end);
             ++plane) {
          const Scaling across = cells.across.at(cells.distance_of(plane));
          const Scaling along = cells.along.at(cells.distance_of(plane));
          scale_plane({planes_ + (plane - planes.first) * stride * sides.x,
                       stride,
                       {0, sides.x},
                       {0, sides.y},
                       stride * sides.x},
                      across, along, 1 / (across.step * along.step), strip, *rooms_[worker]);
        }
      }
    });
  }

  /// Adds the faces to one strip in each of the planes, of which `strip` is the first. Returns whether any has met
  /// them.
  bool backproject_strips(std::span<const Face> faces, int set, Axis axis, Strip strip, IndexRange planes,
                          ScalingRoom& room) const {
    float* const first_strip = strip.values;
    bool is_met = false;
    for (size_t n = 0; n < faces.size(); ++n) {
      const FaceCells& cells = faces[n].cells;
      if (cells.axis != axis) continue;
      for (int plane = std::max(planes.first, cells.planes.first); plane < std::min(planes.end, cells.planes.end);
           ++plane) {
        const float distance = cells.distance_of(plane);
        const Scaling along = cells.along.at(distance).inverse();
        const IndexRange rows = along.under({strip.first_column, strip.first_column + kLanes}, {0, cells.along.count});
        if (rows.first >= rows.end) continue;
        strip.values = first_strip + (plane - planes.first) * strip_size();
        scale_plane({image(faces, n, set), cells.stride(), rows, cells.columns_in_band(rows)}, along,
                    cells.across.at(distance).inverse(), cells.gain_at(distance), strip, room);
        is_met = true;
      }
    }
    return is_met;
  }

  static HWY_NOINLINE void scale_plane(const SourceLines& source, Scaling across, Scaling down, float gain,
                                       const Strip& strip, ScalingRoom& room) {
    add_scaled(source, across, down, gain, strip, room);
  }

  template <int kSets>
  void spread_face(std::span<const Face> faces, size_t n) const {
    const ViewLayout& layout = plan_.layout;
    for (int row = 0; row < layout.rows; ++row) {
      add_to_cells<kSets>(faces[n], layout.columns, row, faces[n].view + static_cast<size_t>(row) * layout.stride,
                          layout.view_size(), image(faces, n, 0), set_size_);
    }
  }

  HWY_NOINLINE HWY_FLATTEN void read_filtered_row(const Face& given, int row, float* line) const {
    const Face face = given;
    const FilteredImage filtered = plan_.filtered;
    const SincImage view{face.view, filtered.columns, filtered.rows, filtered.stride};
    const IndexRange columns = face.cells.columns_in_band({row, row + 1});
    for (int first = columns.first / kLanes * kLanes; first < columns.end; first += kLanes) {
      alignas(64) std::array<std::array<float, kLanes>, 3> readings;
      _Pragma("GCC unroll 1") for (int n = 0; n < kLanes; ++n) {
        const auto reading = filtered.reading(face, static_cast<float>(first + n), static_cast<float>(row));
        readings[0][n] = reading.column;
        readings[1][n] = reading.row;
        readings[2][n] = reading.weight;
      }
      for (int n = 0; n < kLanes; n += kWidth) {
        const Floats weights = load(&readings[2][n]);
        if (hn::AllFalse(kFloats, weights > zeros())) continue;
        store(weights * view.at<FilteredImage::kReach>(load(&readings[0][n]), load(&readings[1][n])), line + first + n);
      }
    }
  }

  HWY_NOINLINE HWY_FLATTEN ResidualSums weigh_row(const PosedView& view, const RayBounds& given, const float* open_beam,
                                                  int row) const {
    const RayBounds bounds = given;
    const PixelRays<float> rays = view.rays.as_floats();
    const ViewLayout& layout = plan_.layout;
    Floats squares = zeros();
    Floats sizes = zeros();
    Floats count = zeros();
    for (int first = 0; first < layout.columns; first += kLanes) {
      alignas(64) std::array<float, kLanes> lengths;
      _Pragma("GCC unroll 1") for (int n = 0; n < kLanes; ++n) lengths[n] =
          bounds.length_mm(rays, static_cast<float>(first + n), static_cast<float>(row));
      for (int n = 0; n < kLanes; n += kWidth) {
        const size_t at = static_cast<size_t>(row) * layout.stride + first + n;
        const Floats length = load(&lengths[n]);
        const auto is_ray = hn::And(length > zeros(), lanes() < all(layout.columns - first - n));
        const Floats measured = hn::IfThenElseZero(is_ray, load(view.measured + at));
        const Floats difference = hn::IfThenElseZero(is_ray, measured - load(view.values + at));
        Floats weight = hn::IfThenElseZero(is_ray, all(1) / length);
        squares = hn::MulAdd(difference, difference, squares);
        sizes = hn::MulAdd(hn::Abs(difference), weight, sizes);
        count += hn::IfThenElseZero(is_ray, all(1));
        if (plan_.weighted) {
          weight =
              load(open_beam + at) * hn::Exp(kFloats, hn::Neg(clamp(measured, all(plan_.weigh_from), all(kDarkest))));
          store(weight * length, view.values + layout.view_size() + at);
        }
        store(difference * weight, view.values + at);
      }
    }
    const auto sum = [](Floats values) HWY_ATTR { return hn::GetLane(hn::SumOfLanes(kFloats, values)); };
    return {sum(squares), sum(sizes), sum(count)};
  }

  ThreadPool& pool_;
  PosedPlan plan_;
  PlaneCopier copier_;
  size_t set_size_;
  float* images_;
  float* planes_;  ///< Null for FBP, which only backprojects.
  Scratch<ScalingRoom> rooms_;
  Scratch<float> strips_;  ///< They are zero between tasks.
  std::vector<ResidualSums> by_view_;
  std::vector<ResidualSums> by_pass_;
};

}  // namespace

std::unique_ptr<FaceKernels> new_face_kernels(Cpu& cpu, const PosedPlan& plan) {
  return std::make_unique<CpuFaceKernels>(cpu, plan);
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tomoloop {

HWY_EXPORT(new_face_kernels);

std::unique_ptr<FaceKernels> make_cpu_face_kernels(Cpu& cpu, const PosedPlan& plan) {
  return HWY_DYNAMIC_DISPATCH(new_face_kernels)(cpu, plan);
}

}  // namespace tomoloop
#endif
