"""Train outside stressbench, as R or MATLAB would, and bring the answers back.

stressbench export eegmat --set hrv22 --out features
stressbench windows --dataset eegmat --protocol loso > windows.csv
python elsewhere.py
stressbench score predictions.csv --dataset eegmat --protocol loso --name my-lda
"""

import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

KEY, COLUMNS = ["dataset", "subject", "recording", "start"], ["hr_mean", "sdnn", "rmssd"]
features = pd.read_parquet("features/data")[KEY + COLUMNS]
windows = pd.read_csv("windows.csv", dtype={"subject": str}).merge(features, on=KEY)

for _, fold in windows.dropna().groupby("fold"):
    train, test = fold[fold["role"] == "train"], fold[fold["role"] == "test"]
    model = LinearDiscriminantAnalysis(priors=[0.5, 0.5]).fit(train[COLUMNS], train["label"])
    windows.loc[test.index, "probability"] = model.predict_proba(test[COLUMNS])[:, 1]
# A window without features keeps an empty probability, which is an abstention.
windows[windows["role"] == "test"].to_csv("predictions.csv", index=False)
