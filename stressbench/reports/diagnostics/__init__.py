"""Why a dataset or a model behaves as it does: signal quality, confounds and attributions."""
