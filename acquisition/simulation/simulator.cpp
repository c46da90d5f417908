#include "acquisition/simulation/simulator.hpp"

#include <algorithm>

#include "config/input_error.hpp"

namespace tomoloop {
namespace {

constexpr float kOpenBeam = 50000;
constexpr float kDarkLevel = 100;
constexpr float kReadNoise = 2;
constexpr int kReferences = 16;
constexpr size_t kDeviates = 1 << 14;

/// SplitMix64. The standard distributions differ between libraries, and a simulated scan should not.
class Random {
 public:
  Random(uint64_t seed, uint64_t stream) : state_(seed) { state_ = next() ^ stream * 0xD1342543DE82EF95; }

  uint64_t next() {
    uint64_t z = state_ += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
  }

  /// From 0 to 1, and never 0.
  float uniform() { return static_cast<float>((next() >> 40) + 1) * 0x1p-24F; }

  float poisson(float mean) {
    int count = 0;
    const float limit = std::exp(-mean);
    for (float product = uniform(); product > limit; product *= uniform()) ++count;
    return static_cast<float>(count);
  }

 private:
  uint64_t state_;
};

float flux_at(int64_t view, const Trajectory& trajectory) {
  const double turns = static_cast<double>(view) / trajectory.views_per_turn();
  return static_cast<float>(1 - 0.06 * std::sin(4.1 * turns) - 0.02 * std::sin(37 * turns));
}

Pose unsteady_pose(int64_t view, const Trajectory& trajectory, uint64_t seed) {
  constexpr std::array<double, 6> kTurns = {0, 1, 1.6, 2.1, 2.3, 5};
  constexpr std::array<double, 6> kFeeds = {0, 1.3, 1.6, 1.6, 1.55, 5};
  const double turns = std::fmod(static_cast<double>(view) / trajectory.views_per_turn(), kTurns.back());
  const size_t leg = std::ranges::upper_bound(kTurns, turns) - kTurns.begin();
  const double feeds =
      std::lerp(kFeeds[leg - 1], kFeeds[leg], (turns - kTurns[leg - 1]) / (kTurns[leg] - kTurns[leg - 1]));
  Random random(seed, static_cast<uint64_t>(view) * 8 + 7);
  Pose pose = trajectory.pose(view);
  pose.angle_deg += trajectory.step_deg * (random.uniform() - 0.5) / 2;
  pose.z_mm += trajectory.feed_mm_per_turn * (feeds - turns + 0.004 * (random.uniform() - 0.5));
  return pose;
}

}  // namespace

Simulator::Simulator(const Scanner& scanner, Phantom phantom, const Imperfections& imperfections)
    : scanner_(scanner),
      phantom_(std::move(phantom)),
      imperfections_(imperfections),
      tracer_(scanner),
      gain_(scanner.detector.pixels(), 1.F),
      dark_(scanner.detector.pixels(), kDarkLevel),
      view_(scanner.detector.pixels()) {
  if (scanner.detector.signal != Signal::counts &&
      (imperfections.noise || imperfections.uneven_gain || imperfections.drift || imperfections.hot_pixels)) {
    throw InputError("Noise, uneven gain, drift and hot pixels need detector.signal = \"counts\".");
  }
  Random random(imperfections.seed, 0);
  for (size_t pixel = 0; pixel < gain_.size(); ++pixel) {
    const float gain = 0.9F + 0.2F * random.uniform();
    const uint64_t lot = random.next() % 4000;
    if (imperfections.uneven_gain) gain_[pixel] = gain;
    if (imperfections.hot_pixels && lot == 0) gain_[pixel] = 0;
    if (imperfections.hot_pixels && lot == 1) dark_[pixel] = 30000 * gain;
  }
  while (imperfections.noise &&
         normal_deviates_.size() < kDeviates) {  // Box and Muller; both signs, so that the mean is 0
    const float radius = std::sqrt(-2 * std::log(random.uniform()));
    normal_deviates_.push_back(radius * std::cos(2 * std::numbers::pi_v<float> * random.uniform()));
    normal_deviates_.push_back(-normal_deviates_.back());
  }
}

InputFacts Simulator::facts() const {
  const Detector& detector = scanner_.detector;
  return {"the simulator", detector.sent_columns(), detector.sent_rows(), scanner_.trajectory.views, {}, {}};
}

int64_t Simulator::count(FrameKind kind) const {
  if (kind == FrameKind::projection) return scanner_.trajectory.views;
  return scanner_.detector.signal == Signal::counts ? kReferences : 0;
}

Frame Simulator::read(FrameKind kind, int64_t index, std::byte* pixels) {
  const Detector& detector = scanner_.detector;
  const bool counts = detector.signal == Signal::counts;
  Frame frame{.kind = kind, .type = counts ? PixelType::u16 : PixelType::f32, .index = index, .pixels = pixels};
  float flux = kind == FrameKind::dark ? 0 : 1;
  if (kind == FrameKind::projection) {
    frame.pose = imperfections_.unsteady ? unsteady_pose(index, scanner_.trajectory, imperfections_.seed)
                                         : scanner_.trajectory.pose(index);
    tracer_.trace(phantom_, frame.pose, view_);
    if (!scanner_.trajectory.helical()) frame.pose.z_mm = kNotTold;
    if (imperfections_.drift) flux = flux_at(index, scanner_.trajectory);
  } else {
    std::ranges::fill(view_, 0.F);
  }
  if (imperfections_.drift && kind != FrameKind::dark) frame.monitor = flux;
  if (detector.signal != Signal::line_integral) {
    const float open_beam = counts ? flux * kOpenBeam : 1;
    for (float& value : view_) value = value == 0 ? open_beam : open_beam * std::exp(-value);
  }
  if (counts) detect(kind, index);
  const float* value = view_.data();
  for (int row = 0; row < detector.rows; ++row) {
    for (int column = 0; column < detector.columns; ++column, ++value) {
      const size_t at = detector.sent_index(row, column);
      if (counts) {
        reinterpret_cast<uint16_t*>(pixels)[at] =
            static_cast<uint16_t>(std::clamp(*value + 0.5F, 0.F, kSaturated<uint16_t>));
      } else {
        reinterpret_cast<float*>(pixels)[at] = *value;
      }
    }
  }
  return frame;
}

void Simulator::detect(FrameKind kind, int64_t index) {
  constexpr float kNearlyNormal = 30;  // photons
  Random random(imperfections_.seed, static_cast<uint64_t>(index) * 8 + static_cast<uint64_t>(kind));
  for (size_t pixel = 0; pixel < view_.size(); ++pixel) {
    float photons = view_[pixel];
    float dark = dark_[pixel];
    if (imperfections_.noise) {
      const uint64_t bits = random.next();
      const float deviate = normal_deviates_[bits % kDeviates];
      photons = photons < kNearlyNormal ? random.poisson(photons) : photons + std::sqrt(photons) * deviate;
      dark += kReadNoise * normal_deviates_[(bits >> 32) % kDeviates];
    }
    view_[pixel] = gain_[pixel] * photons + dark;
  }
  if (!imperfections_.hot_pixels || kind == FrameKind::dark) return;
  const auto zingers = static_cast<int>(static_cast<float>(view_.size()) / 4000 + random.uniform());
  for (int zinger = 0; zinger < zingers; ++zinger) {
    const size_t first = random.next() % view_.size();
    const size_t end = std::min(first + 1 + random.next() % 3, view_.size());
    for (size_t pixel = first; pixel < end; ++pixel) view_[pixel] += kOpenBeam * (0.2F + 0.1F * random.uniform());
  }
}

}  // namespace tomoloop
