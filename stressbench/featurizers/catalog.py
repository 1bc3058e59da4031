"""The names and columns of the built-in featurizers."""

_SHAPE = ("power", "share", "min", "max", "mean", "median", "sd", "entropy")
_BANDS = " ".join(f"{band}_{part}" for band in ("hf", "vhf", "uhf") for part in _SHAPE)
_YAGHOUBI_HRV = "hr_mean hr_sd rmssd sdsd sd2_sd1 pnn50 lf_power hf_power lf_hf"
_RESPIRATION = """resp_rate_sd resp_rate_rmssd resp_sd resp_rms inhale_mean exhale_mean inhale_sd
    exhale_sd inhale_exhale resp_frequency resp_power"""

_SETS = {
    "hrv55": (
        "Uendes et al. 2026: time, spectrum, nonlinear measures and T-wave alternans",
        f"""hr_mean hr_sd hr_min hr_max mean_nn sdnn rmssd sdnn_rmssd nn20 pnn20 nn50 pnn50 cvnn
        cvsd iqr_nn mad_nn {_BANDS} apen fuzzy_en sd1 sd2 sd1_sd2 area_index rqa_w rqa_wmax
        rqa_wen dfa_alpha1 pip ials pss pas twa""",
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
RAW_ECG, RR_SERIES = "raw-ecg", "rr-series"
DESCRIPTIONS = {
    **{name: f"{about} ({len(FEATURE_SETS[name])} features)" for name, (about, _) in _SETS.items()},
    RAW_ECG: "crops of the upright, filtered ECG, for networks",
    RR_SERIES: "the interval series at 2 Hz, its steps and a mask of known spans, for networks",
}
