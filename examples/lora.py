"""LoRA on a frozen language model, which learns to add. It needs `pip install transformers peft`.

Only the adapters are trained, sent and saved. For a real base, use `AutoModelForCausalLM.from_pretrained`.
"""

import random

import torch
from peft import LoraConfig, get_peft_model
from torch.nn.utils.rnn import pad_sequence
from transformers import LlamaConfig, LlamaForCausalLM

from proxfed.plugins import Task

ALPHABET = "_0123456789+="
IGNORED = -100


class Sums(Task):
    def __init__(self, width=32, rank=4):
        self.width, self.rank = width, rank

    def module(self):
        sizes = {"hidden_size": self.width, "intermediate_size": 2 * self.width, "vocab_size": len(ALPHABET)}
        config = LlamaConfig(num_hidden_layers=2, num_attention_heads=2, use_cache=False, **sizes)
        base = LlamaForCausalLM(config).to(torch.bfloat16)
        base.gradient_checkpointing_enable({"use_reentrant": False})
        return get_peft_model(base, LoraConfig(r=self.rank, target_modules=["q_proj", "v_proj", "lm_head"]))

    def dataset(self, client, split):
        draws = random.Random(f"{client.index} {split}")
        pairs = [(draws.randrange(10 + 20 * client.index), draws.randrange(10)) for _ in range(32)]
        return [torch.tensor([ALPHABET.index(sign) for sign in f"{a}+{b}={a + b}"]) for a, b in pairs]

    def collate(self, items):
        ids = pad_sequence(items, batch_first=True)
        return {"input_ids": ids, "attention_mask": ids != 0, "labels": ids.masked_fill(ids == 0, IGNORED)}

    def loss(self, module, batch):
        return module(**batch).loss

    def metrics(self, module, batch):
        labels = batch["labels"][:, 1:]
        hits = module(**batch).logits[:, :-1].argmax(-1) == labels
        return {"token_accuracy": (hits.sum(), (labels != IGNORED).sum())}

    def optimizer(self, parameters, stepsize):
        return torch.optim.AdamW(parameters, lr=stepsize)
