//! The BERT encoder, for inference only.

use candle_core::{Module, Result, Tensor, bail};
use candle_nn::{Embedding, LayerNorm, Linear, VarBuilder, embedding, layer_norm, linear};
use serde::Deserialize;

#[derive(Deserialize)]
pub(crate) struct Config {
    model_type: String,
    hidden_act: String,
    vocab_size: usize,
    type_vocab_size: usize,
    max_position_embeddings: usize,
    hidden_size: usize,
    intermediate_size: usize,
    num_hidden_layers: usize,
    num_attention_heads: usize,
    layer_norm_eps: f64,
}

struct Layer {
    query: Linear,
    key: Linear,
    value: Linear,
    attended: Linear,
    attended_norm: LayerNorm,
    widen: Linear,
    narrow: Linear,
    output_norm: LayerNorm,
}

pub(crate) struct Encoder {
    words: Embedding,
    /// Each position's embedding, with that of the first segment added.
    positions: Tensor,
    norm: LayerNorm,
    layers: Vec<Layer>,
    heads: usize,
}

impl Encoder {
    pub(crate) fn load(config: &Config, weights: VarBuilder<'_>) -> Result<Self> {
        let Config { hidden_size: size, intermediate_size: wide, num_attention_heads: heads, .. } = *config;
        if config.model_type != "bert" || config.hidden_act != "gelu" || size.checked_rem(heads) != Some(0) {
            bail!(
                "it is of type {}, and only BERT models such as all-MiniLM-L6-v2 are supported",
                config.model_type
            );
        }
        let weights = if weights.contains_tensor("bert.embeddings.word_embeddings.weight") {
            weights.pp("bert")
        } else {
            weights
        };
        let norm = |weights| layer_norm(size, config.layer_norm_eps, weights);
        let layers = (0..config.num_hidden_layers).map(|index| {
            let at = |name: &str| weights.pp(format!("encoder.layer.{index}.{name}"));
            Ok(Layer {
                query: linear(size, size, at("attention.self.query"))?,
                key: linear(size, size, at("attention.self.key"))?,
                value: linear(size, size, at("attention.self.value"))?,
                attended: linear(size, size, at("attention.output.dense"))?,
                attended_norm: norm(at("attention.output.LayerNorm"))?,
                widen: linear(size, wide, at("intermediate.dense"))?,
                narrow: linear(wide, size, at("output.dense"))?,
                output_norm: norm(at("output.LayerNorm"))?,
            })
        });
        let table =
            |rows, name: &str| embedding(rows, size, weights.pp(format!("embeddings.{name}_embeddings")));
        let segment = table(config.type_vocab_size, "token_type")?.embeddings().get(0)?;
        Ok(Self {
            words: table(config.vocab_size, "word")?,
            positions: table(config.max_position_embeddings, "position")?
                .embeddings()
                .broadcast_add(&segment)?,
            norm: norm(weights.pp("embeddings.LayerNorm"))?,
            layers: layers.collect::<Result<_>>()?,
            heads,
        })
    }

    /// From token ids, `[texts, tokens]`, to their states, `[texts, tokens, size]`.
    pub(crate) fn forward(&self, ids: &Tensor) -> Result<Tensor> {
        let embedded =
            self.words.forward(ids)?.broadcast_add(&self.positions.narrow(0, 0, ids.dim(1)?)?)?;
        let (texts, tokens, size) = embedded.dims3()?;
        let by_head =
            |flat: Tensor| flat.reshape((texts, tokens, self.heads, ()))?.transpose(1, 2)?.contiguous();
        let mut states = self.norm.forward(&embedded.reshape((texts * tokens, size))?)?;
        for layer in &self.layers {
            let [query, key, value] = [&layer.query, &layer.key, &layer.value]
                .map(|projection| by_head(projection.forward(&states)?));
            let affinity = (query?.matmul(&key?.t()?)? / ((size / self.heads) as f64).sqrt())?;
            let mixed = candle_nn::ops::softmax_last_dim(&affinity)?
                .matmul(&value?)?
                .transpose(1, 2)?
                .reshape((texts * tokens, size))?;
            let attended = layer.attended_norm.forward(&(layer.attended.forward(&mixed)? + states)?)?;
            let transformed = layer.narrow.forward(&layer.widen.forward(&attended)?.gelu_erf()?)?;
            states = layer.output_norm.forward(&(transformed + attended)?)?;
        }
        states.reshape((texts, tokens, size))
    }
}
