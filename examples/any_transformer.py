"""Any `transformers` encoder of waveforms, from the Hub or a folder, under a logistic head.

stressbench run --suite ecg --model any_transformer.py:probe

This one learnt from speech, so it only shows the steps. No ECG foundation model has been run.
"""

import torch
from transformers import AutoModel

import stressbench


class MeanOfTokens(torch.nn.Module):
    def __init__(self, name_or_folder):
        super().__init__()
        self.network = AutoModel.from_pretrained(name_or_folder)

    def forward(self, ecg):
        # Speech models take (batch, samples). PatchTST and its like take ecg.transpose(1, 2).
        tokens = self.network(ecg[:, 0]).last_hidden_state
        return tokens.flatten(1, -2).mean(dim=1)


def wrap(name_or_folder, **settings):
    return stressbench.Encoder(lambda: MeanOfTokens(name_or_folder), **settings)


encoder = wrap("facebook/wav2vec2-base-960h", rate=500, seconds=10, pretrained_on="LibriSpeech")
probe = stressbench.Model("logistic", features=encoder, params={"C": 0.01})
