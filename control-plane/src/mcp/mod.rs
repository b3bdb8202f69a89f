//! MCP for agents, over Streamable HTTP and stdio. No session is kept: each request stands alone.

mod cancellation;
mod handler;
mod introduction;
mod streamable;
mod validation;

use std::sync::Arc;

use rmcp::ServiceExt;

pub(crate) use cancellation::Cancellable;
pub(crate) use introduction::Introduction;
pub(crate) use streamable::product;

use crate::Plane;
use crate::audit::Origin;
use crate::db::new_id;
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::sources::Active;

pub(crate) async fn serve_stdio(plane: Arc<Plane>, caller: Arc<Caller>, active: Arc<Active>) -> Result<()> {
    let origin = Origin { transport: "stdio", session_id: Some(new_id("ses")), ..Origin::default() };
    let handler = handler::Handler { plane, caller, active, origin, streams: true };
    match handler.serve(rmcp::transport::stdio()).await {
        Ok(service) => Ok(service.waiting().await.map(drop)?),
        Err(rmcp::service::ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(error) => {
            Err(Kind::InvalidRequest.with("the client did not start an MCP session").because(error))
        }
    }
}
