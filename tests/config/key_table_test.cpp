#include "config/key_table.hpp"

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "config/calibration.hpp"
#include "config/given_keys.hpp"
#include "config/resolve.hpp"
#include "config/toml_reader.hpp"
#include "config/toml_writer.hpp"
#include "tests/support/scanners.hpp"

namespace tomoloop::test {
namespace {

/// Compares members, and so does not depend on the key table.
bool gives_the_same_slices(const Scanner& a, const Scanner& b) {
  return a.detector == b.detector && a.geometry == b.geometry && a.trajectory == b.trajectory && a.volume == b.volume &&
         a.correction == b.correction && a.recon == b.recon && a.objects == b.objects && a.deviations == b.deviations &&
         a.poses == b.poses;
}

bool shapes_slices(std::string_view key) {
  const std::set<std::string_view> sections = {"detector",   "geometry", "trajectory", "volume",
                                               "correction", "recon",    "objects"};
  // The unit of a file's angles is used up in reading it, and the range becomes a step. The calibration has a test of
  // its own.
  return sections.contains(key.substr(0, key.find('.'))) && key != "trajectory.file_angles" &&
         key != "trajectory.range_deg" && key != "correction.calibration";
}

/// A value that is not the default, and the other settings under which it has an effect.
struct KeySample {
  const char* value;
  const char* context = "";
};

const std::map<std::string_view, KeySample> kKeySamples = {
    {"detector.columns", {"170"}},
    {"detector.rows", {"13"}},
    {"detector.full_scale", {"4095"}},
    {"detector.pixel_width_mm", {"7.9"}},
    {"detector.pixel_height_mm", {"8.1"}},
    {"detector.shape", {"flat"}},
    {"detector.axis_column", {"90.123456789"}},
    {"detector.center_row", {"5.3"}},
    {"detector.tilt_deg", {"0.1234567891"}},
    {"detector.signal", {"transmission"}},
    {"detector.transpose", {"true"}},
    {"detector.flip_columns", {"true"}},
    {"detector.flip_rows", {"true"}},
    {"geometry.beam", {"parallel"}},
    {"geometry.source_to_axis_mm", {"901.5"}},
    {"geometry.source_to_detector_mm", {"1499.5"}},
    {"detector.slant_deg", {"1.5"}},
    {"detector.tip_deg", {"-2.5"}},
    {"geometry.gantry_tilt_deg", {"-11"}},
    {"geometry.laminography_deg", {"30", "trajectory.feed_mm_per_turn=0"}},
    {"geometry.flying_spot.across_mm", {"1.1"}},
    {"geometry.flying_spot.along_mm", {"0.7"}},
    {"geometry.wobble.across_mm", {"\"0.5 -0.25 0.123\""}},
    {"geometry.wobble.toward_mm", {"0.5 -0.25"}},
    {"geometry.wobble.along_mm", {"0.1, 0.2, -0.3"}},
    {"geometry.wobble.roll_deg", {"0.01 -0.01"}},
    {"geometry.poses", {"free"}},
    {"geometry.lean_deg", {"7", "geometry.poses=free"}},
    {"geometry.orbit_axis", {"x", "trajectory.feed_mm_per_turn=0 geometry.poses=free"}},
    {"recon.free.iterations", {"3"}},
    {"recon.free.subsets", {"7"}},
    {"recon.free.init", {"fbp", "trajectory.feed_mm_per_turn=0 recon.method=sirt"}},
    {"recon.free.penalty", {"0.5"}},
    {"recon.free.margin", {"false"}},
    {"trajectory.start_deg", {"-17.3"}},
    {"trajectory.step_deg", {"-1.2"}},
    {"trajectory.views", {"1300"}},
    {"trajectory.start_z_mm", {"1e7"}},
    {"trajectory.feed_mm_per_turn", {"0"}},
    {"trajectory.table_tolerance_mm", {"33"}},
    {"trajectory.table_period_mm", {"65536"}},
    {"objects.enabled", {"true"}},
    {"objects.margin_mm", {"33", "objects.enabled=true"}},
    {"objects.longest_mm", {"777", "objects.enabled=true"}},
    {"objects.contrast_hu", {"55", "objects.enabled=true"}},
    {"objects.seam_mm", {"0", "objects.enabled=true"}},
    {"objects.belt_mm", {"70", "objects.enabled=true"}},
    {"volume.nx", {"60"}},
    {"volume.ny", {"50"}},
    {"volume.nz", {"9"}},
    {"volume.voxel_mm", {"7.1"}},
    {"volume.slice_mm", {"6.1"}},
    {"volume.first_slice_mm", {"99.9"}},
    {"volume.first_slice_follows_table", {"true", "volume.first_slice_mm=80"}},
    {"volume.center_x_mm", {"3.3"}},
    {"volume.center_y_mm", {"-4.4"}},
    {"volume.mask", {"true"}},
    {"volume.units", {"hounsfield", "volume.water_per_mm=0.019"}},
    {"volume.water_per_mm", {"0.019"}},
    {"volume.filters", {"mask air=0.004 radius_mm=99; bilateral radius=6 range=0.002 repeats=2"}},
    {"correction.beam_hardening.square", {"0.013"}},
    {"correction.beam_hardening.bow_tie", {"\"1.5 0 1.25\"", "correction.beam_hardening.square=0.01"}},
    {"correction.lag.fast_share", {"0.03"}},
    {"correction.lag.fast_views", {"1.7", "correction.lag.fast_share=0.03"}},
    {"correction.lag.slow_share", {"0.01"}},
    {"correction.lag.slow_views", {"23", "correction.lag.slow_share=0.01"}},
    {"correction.beam_hardening.cube", {"-0.0007"}},
    {"correction.beam_hardening.limit", {"6.7", "correction.beam_hardening.square=0.01"}},
    {"correction.flat.level", {"60000.5"}},
    {"correction.drift.columns", {"[[0, 3], [170, 179]]"}},
    {"correction.keep_references", {"true"}},
    {"correction.beam_loss", {"0"}},
    {"correction.hot_pixels.enabled", {"false"}},
    {"correction.hot_pixels.tolerance", {"5.5"}},
    {"correction.rings.method", {"bilateral"}},
    {"correction.rings.radius", {"3", "correction.rings.method=median"}},
    {"correction.rings.limit", {"0.7", "correction.rings.method=median"}},
    {"correction.rings.views", {"99", "correction.rings.method=median"}},
    {"correction.filters", {"median radius=1 along=rows; gaussian radius=4 sigma=1.2"}},
    {"correction.crop.first_column", {"3"}},
    {"correction.crop.last_column", {"176", "correction.bin.columns=2"}},
    {"correction.crop.first_row", {"1"}},
    {"correction.crop.last_row", {"11"}},
    {"correction.bin.columns", {"7"}},
    {"correction.bin.rows", {"3"}},
    {"correction.extend_columns", {"5"}},
    {"recon.method", {"sps"}},
    {"recon.filter", {"hann", "recon.init=fbp"}},
    {"recon.rays", {"measured"}},
    {"recon.directions", {"40"}},
    {"recon.projector", {"joseph"}},
    {"recon.iterations", {"7"}},
    {"recon.subsets", {"1"}},
    {"recon.relaxation", {"0.9"}},
    {"recon.init", {"zero", "recon.method=sps"}},
    {"recon.weighted", {"true"}},
    {"recon.weigh_from", {"3", "recon.weighted=true"}},
    {"recon.momentum", {"0.6"}},
    {"correction.scatter.amplitude", {"0.03"}},
    {"correction.scatter.width_mm", {"90", "correction.scatter.amplitude=0.03"}},
    {"correction.metal.enabled", {"true"}},
    {"correction.metal.threshold_hu", {"4500", "correction.metal.enabled=true"}},
    {"correction.metal.passes", {"7", "correction.metal.enabled=true"}},
    {"correction.phase.delta_over_beta", {"300", "correction.phase.energy_kev=20"}},
    {"correction.phase.energy_kev", {"30", "correction.phase.energy_kev=20 correction.phase.delta_over_beta=300"}},
    {"correction.phase.distance_mm", {"90", "correction.phase.energy_kev=20 correction.phase.delta_over_beta=300"}},
    {"correction.overhang", {"true"}},
    {"recon.backprojector", {"fourier", "trajectory.feed_mm_per_turn=0 geometry.beam=parallel"}},
    {"recon.nonnegative", {"true"}},
    {"recon.penalty", {"0", "recon.method=sps"}},
    {"recon.huber_hu", {"33", "recon.method=sps"}},
    {"recon.axial_tolerance", {"0"}},
    {"recon.preview", {"false"}},
};

TEST(ScannerFile, ReadsBackWhatItWrites) {
  for (const Key& key : known_keys()) {
    if (!shapes_slices(key.name)) continue;
    SCOPED_TRACE(key.name);
    ASSERT_TRUE(kKeySamples.contains(key.name)) << "A new key needs a sample in this test.";
    const KeySample sample = kKeySamples.at(key.name);
    Settings settings = settings_from(std::string(kHelix) + ' ' + sample.context);
    const Scanner without = resolve(settings);
    apply_override(settings, std::string(key.name) + '=' + sample.value);
    const Scanner with = resolve(settings);
    EXPECT_FALSE(gives_the_same_slices(with, without));
    EXPECT_TRUE(gives_the_same_slices(with, resolve(parse_settings(to_toml(with), "written"))));
  }
}

TEST(ScannerFile, NamesACalibrationWhoseImagesItNeeds) {
  Scanner scanner = scanner_with(kCone);
  scanner.correction.calibration =
      std::make_shared<Calibration>(Calibration{"a \"b\".h5", 96, 20, {}, {}, {1}, {}, {}});
  EXPECT_EQ(parse_settings(to_toml(scanner), "written").get("correction.calibration", std::string()), "a \"b\".h5");
}

/// Values that a key takes, as TOML, in the form in which they are written.
std::vector<std::string> values_for(const Key& key) {
  std::vector<std::string> values;
  for (const Choice& choice : key.choices) values.push_back('"' + std::string(choice.name) + '"');
  if (key.type == KeyType::boolean) values = {"true", "false"};
  if (key.type == KeyType::column_ranges) values = {"[[1, 2]]"};
  if (key.type == KeyType::text) values = {key.name.ends_with(".filters") ? "\"\"" : "\"3\""};
  if (key.type == KeyType::integer) values = {std::to_string(static_cast<int64_t>(key.max))};
  if (key.type == KeyType::number) values = {key.min <= 0.25 ? "0.25" : "1.5"};
  return values;
}

TEST(KeyTable, GivesEachKeyAMemberOfItsOwnThatHoldsItsValues) {
  Scanner scanner;
  std::set<const void*> members;
  std::set<std::string_view> names;
  for (const KeyRow& row : key_table(scanner)) {
    SCOPED_TRACE(row.key.name);
    EXPECT_TRUE(names.insert(row.key.name).second);
    if (!row.read) continue;
    EXPECT_TRUE(members.insert(row.member).second);
    for (const std::string& value : values_for(row.key)) {
      const GivenKeys given(parse_settings(std::string(row.key.name) + '=' + value, "a test"), scanner);
      EXPECT_EQ(row.to_toml(), value);
    }
  }
}

}  // namespace
}  // namespace tomoloop::test
