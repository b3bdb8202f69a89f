//! Sentence embeddings with a sentence-transformers model of the BERT family, on the CPU.
//!
//! Everything here blocks, and nothing uses the network.

mod bert;

use std::collections::BTreeMap;
use std::path::Path;

use candle_core::{DType, Device, Tensor};
use candle_nn::VarBuilder;
use sha2::{Digest, Sha256};
use tokenizers::{Tokenizer, TruncationParams};

/// The files that a model's folder must have.
pub const FILES: [&str; 3] = ["config.json", "tokenizer.json", "model.safetensors"];
/// Says how tokens become one vector. Without it, they are averaged.
pub const POOLING_FILE: &str = "1_Pooling/config.json";

const MAX_TOKENS: usize = 128;
const BATCH_TOKENS: usize = 1024;

/// A model cannot be loaded or run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ModelError(String);

impl From<candle_core::Error> for ModelError {
    fn from(error: candle_core::Error) -> Self {
        Self(error.to_string().lines().next().unwrap_or_default().into())
    }
}

fn about<E: std::fmt::Display>(file: &str) -> impl Fn(E) -> ModelError {
    move |error| ModelError(format!("{file}: {error}"))
}

/// A loaded model.
pub struct Model {
    tokenizer: Tokenizer,
    encoder: bert::Encoder,
    /// The first token stands for the text.
    pools_first: bool,
    id: String,
}

impl Model {
    /// Reads the model in `folder`.
    pub fn load(folder: &Path) -> Result<Self, ModelError> {
        let [config, tokenizer, weights] =
            FILES.map(|file| std::fs::read(folder.join(file)).map_err(about(file)));
        let (config, tokenizer, weights) = (config?, tokenizer?, weights?);
        let pooling: serde_json::Value =
            serde_json::from_slice(&std::fs::read(folder.join(POOLING_FILE)).unwrap_or_default())
                .unwrap_or_default();
        let pools_first = pooling["pooling_mode_cls_token"] == true;
        let id = Sha256::new()
            .chain_update(&tokenizer)
            .chain_update(&weights)
            .chain_update([u8::from(pools_first)])
            .finalize();
        let config: bert::Config =
            serde_json::from_slice(&config).map_err(about("config.json is not that of a BERT model"))?;
        let mut tokenizer = Tokenizer::from_bytes(tokenizer).map_err(about(FILES[1]))?;
        let truncation = TruncationParams { max_length: MAX_TOKENS, ..TruncationParams::default() };
        tokenizer.with_padding(None).with_truncation(Some(truncation)).map_err(about(FILES[1]))?;
        let weights = VarBuilder::from_buffered_safetensors(weights, DType::F32, &Device::Cpu)
            .map_err(about(FILES[2]))?;
        let model = Self {
            tokenizer,
            encoder: bert::Encoder::load(&config, weights)?,
            pools_first,
            id: hex::encode(&id[..8]),
        };
        model.embed(&["probe"]).map(|_| model)
    }

    /// The same for the same model, under whatever name it was loaded.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// A vector of length 1 for each text.
    pub fn embed(&self, texts: &[impl AsRef<str>]) -> Result<Vec<Vec<f32>>, ModelError> {
        // Texts of one length are run together, so nothing is padded or masked.
        let mut by_length: BTreeMap<usize, Vec<(usize, Vec<u32>)>> = BTreeMap::new();
        for (at, text) in texts.iter().enumerate() {
            let ids = self
                .tokenizer
                .encode_fast(text.as_ref(), true)
                .map_err(about("the tokenizer"))?
                .get_ids()
                .to_vec();
            by_length.entry(ids.len().max(1)).or_default().push((at, ids));
        }
        let mut vectors = vec![Vec::new(); texts.len()];
        for (length, group) in by_length {
            for batch in group.chunks(BATCH_TOKENS / length) {
                let ids: Vec<u32> = batch.iter().flat_map(|(_, ids)| ids).copied().collect();
                let states =
                    self.encoder.forward(&Tensor::from_vec(ids, (batch.len(), length), &Device::Cpu)?)?;
                let pooled = if self.pools_first { states.narrow(1, 0, 1)? } else { states }.mean(1)?;
                let unit = pooled.broadcast_div(&pooled.sqr()?.sum_keepdim(1)?.sqrt()?)?;
                batch.iter().zip(unit.to_vec2()?).for_each(|((at, _), vector)| vectors[*at] = vector);
            }
        }
        Ok(vectors)
    }
}

/// The cosine of `vector` to each of `rows`, which are vectors of its size one after another.
pub fn similarity(rows: &[f32], vector: &[f32]) -> Vec<f32> {
    rows.chunks_exact(vector.len().max(1))
        .map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum())
        .collect()
}
