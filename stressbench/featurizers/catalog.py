"""The names and columns of the built-in featurizers."""

_SHAPE = ("power", "share", "min", "max", "mean", "median", "sd", "entropy")
_BANDS = " ".join(f"{band}_{part}" for band in ("hf", "vhf", "uhf") for part in _SHAPE)
_YAGHOUBI_HRV = "hr_mean hr_sd rmssd sdsd sd2_sd1 pnn50 lf_power hf_power lf_hf"
_RESPIRATION = """resp_rate_sd resp_rate_rmssd resp_sd resp_rms inhale_mean exhale_mean inhale_sd
    exhale_sd inhale_exhale resp_frequency resp_power"""
_HRV55 = f"""hr_mean hr_sd hr_min hr_max mean_nn sdnn rmssd sdnn_rmssd nn20 pnn20 nn50 pnn50 cvnn
    cvsd iqr_nn mad_nn {_BANDS} apen fuzzy_en sd1 sd2 sd1_sd2 area_index rqa_w rqa_wmax
    rqa_wen dfa_alpha1 pip ials pss pas twa"""
_PORTABLE = """log_spread log_step step_over_spread log_lf log_hf log_lf_hf rsa_rate rsa_entropy
    turning_share slowing_share"""
_BEAT = """qrs_height qrs_width p_height q_depth s_depth st_level st_slope t_height t_fall pr_peaks
    qt qtc t_peak_to_end"""
_EDR = "edr_rate edr_mean_rate edr_depth edr_regularity edr_entropy edr_coupling edr_rsa"

_SETS = {
    "hrv55": (
        "Uendes et al. 2026: time, spectrum, nonlinear measures and T-wave alternans",
        _HRV55,
    ),
    "ecg-waveform": ("hrv55, beat shape and ECG-derived respiration", f"{_HRV55} {_BEAT} {_EDR}"),
    "hrv-portable": (
        "rate-corrected HRV that is meant to survive a change of device",
        f"hr_mean {_PORTABLE}",
    ),
    "hrv-beats": (
        "hrv-portable, then all of hrv55 that beats alone give",
        f"hr_mean {_PORTABLE} {_HRV55.removeprefix('hr_mean').removesuffix('twa')}",
    ),
    "artefacts": (
        "noise, wander and clipping alone",
        "log_noise log_worst_noise log_wander log_wander_speed dead_share",
    ),
    "hrv22": (
        "Prajod and André 2022: time, spectrum and Poincaré plot",
        """hr_mean mean_nn median_nn mad_nn sdnn cvnn iqr_nn rmssd sdsd pnn50 pnn20 tinn hti
        lf_power hf_power lf_hf lf_norm hf_norm sd1 sd2 sd1_sd2 ellipse_area""",
    ),
    "hrv60": (
        "Benchekroun et al. 2023: pyHRV's and TSFEL's measures",
        """nn_count mean_nn min_nn max_nn hr_mean hr_min hr_max hr_sd mean_abs_diff min_abs_diff
        max_abs_diff sdnn rmssd sdsd nn50 pnn50 nn20 pnn20 tinn_n tinn_m tinn hti fft_total fft_vlf
        fft_lf fft_hf fft_lf_hf fft_lf_norm fft_hf_norm sd1 sd2 sd1_sd2 abs_energy autocorrelation
        median_nn std_nn value_entropy iqr_nn mean_abs_dev mean_diff median_diff mad_nn
        median_abs_diff kurtosis skewness slope spectral_bandwidth spectral_entropy
        spectral_decrease spectral_distance spectral_kurtosis spectral_roll_off spectral_skewness
        spectral_variation spectral_centroid median_frequency spectral_energy human_range_energy
        fundamental_frequency area_under_curve""",
    ),
    "bahameish": (
        "Bahameish et al. 2024: the common HRV measures",
        """mean_nn rmssd sdnn nn50 pnn50 ulf_power vlf_power lf_power hf_power lf_hf total_power
        sd1 sd2""",
    ),
    "yaghoubi-hrv": ("Yaghoubi et al. 2025: HRV", _YAGHOUBI_HRV),
    "yaghoubi-resp": ("Yaghoubi et al. 2025: respiration", _RESPIRATION),
    "yaghoubi-fusion": ("Yaghoubi et al. 2025: both", f"{_YAGHOUBI_HRV} {_RESPIRATION}"),
}

FEATURE_SETS = {name: tuple(columns.split()) for name, (_, columns) in _SETS.items()}
RESPIRATION_COLUMNS = FEATURE_SETS["yaghoubi-resp"]
TENSORS = RAW_ECG, RR_SERIES, ECG_AND_RR = "raw-ecg", "rr-series", "ecg-and-rr"
CHRONOS, CHRONOS_WEIGHTS = "chronos", "amazon/chronos-bolt-tiny"
NEEDS_ECG = (RAW_ECG, ECG_AND_RR, "ecg-waveform", "artefacts")
DESCRIPTIONS = {
    **{name: f"{about} ({len(FEATURE_SETS[name])} features)" for name, (about, _) in _SETS.items()},
    RAW_ECG: "crops of the upright, filtered ECG, for networks",
    RR_SERIES: "the interval series at 2 Hz, its steps and a mask of known spans, for networks",
    ECG_AND_RR: "a whole window's ECG, with rr-series as three more channels",
    CHRONOS: f"{CHRONOS_WEIGHTS}, frozen, on the intervals (258 features)",
}
