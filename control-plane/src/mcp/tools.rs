//! What each tool of a source does.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, JsonObject,
    ProgressNotificationParam,
};
use serde_json::json;
use stator_bundle::manifest::Tool;
use stator_bundle::sdk_index::sdk_index;
use stator_bundle::search::SearchError;
use stator_proto::{ErrorCode, Failure};
use stator_script::Client;

use super::arguments::{self, script, text};
use super::elicitation::{self, Asked};
use super::validation::{Proposal, Spent};
use super::{Visit, cancellation, result};
use crate::approvals::{self, Approval};
use crate::audit::Origin;
use crate::error::{Kind, Result};
use crate::runs::{self, Finished, Order, RunRequest};
use crate::search::{self, Search};
use crate::sources::{self, Active};
use crate::view::with_clients;

const SCHEMA_CHARS: usize = 24_000;
const MAX_OPERATIONS_IN_FULL: usize = 100;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct ToolCall<'a> {
    pub visit: &'a Visit,
    pub client: &'a super::client::Client,
    pub tool: Tool,
    pub arguments: &'a JsonObject,
}

/// An answer that came before any run.
pub(super) fn refused(tool: Tool, failure: &Failure) -> CallToolResult {
    result(
        [if tool == Tool::CodeExecution {
            runs::verdict(&failure.clone().into())
        } else {
            runs::explanation(failure)
        }],
        true,
        None,
    )
}

fn declarations(clients: &[Client<'_>]) -> String {
    let room = SCHEMA_CHARS / clients.len().max(1);
    let one = |&Client { bundle, visible }: &Client<'_>| {
        let whole = (bundle.operations.len() <= MAX_OPERATIONS_IN_FULL)
            .then(|| stator_bundle::typescript::declarations(bundle, visible));
        let head =
            if clients.len() > 1 { format!("// {}\n", bundle.manifest.client()) } else { String::new() };
        head + &whole.filter(|whole| whole.len() <= room).unwrap_or_else(|| sdk_index(bundle, visible, room))
    };
    clients.iter().map(one).collect::<Vec<_>>().join("\n")
}

impl ToolCall<'_> {
    fn origin(&self) -> Origin {
        let mut origin = self.visit.origin.clone();
        origin.client = origin.client.or_else(|| self.client.name.clone());
        origin
    }

    async fn search(
        &self,
        active: Arc<Active>,
        query: &str,
        arguments: &JsonObject,
    ) -> Result<CallToolResult> {
        // Some clients send every number as text, or as a float.
        let limit = arguments.get("limit").filter(|limit| !limit.is_null()).map(|limit| {
            let number = limit
                .as_f64()
                .or_else(|| limit.as_str()?.parse().ok())
                .filter(|number| number.fract() == 0.0);
            number
                .map(|number| number as usize)
                .ok_or_else(|| Kind::InvalidRequest.with(SearchError::Limit.to_string()))
        });
        let wanted = Search { query: query.into(), limit: limit.transpose()? };
        let answer =
            search::search(&self.visit.plane, &self.visit.caller, active, wanted, self.origin()).await?;
        Ok(result([answer.text], false, Some(("operations", json!(answer.operations)))))
    }

    /// Answers the call. Throughout, also while a person is asked, the client can cancel and hears of progress.
    pub(super) async fn attend(
        &self,
        active: &Arc<Active>,
        request: &CallToolRequestParams,
    ) -> Result<CallToolResponse> {
        let Visit { plane, caller, origin, .. } = self.visit;
        let key = origin
            .session_id
            .as_ref()
            .map(|session| cancellation::key(caller, session, &self.client.request));
        let _registration = key.map(|key| plane.cancellable.register(key, self.client.cancelled.clone()));
        tokio::select! {
            biased;
            answer = self.answer(active, request) => answer,
            never = self.report_progress() => match never {},
        }
    }

    async fn answer(
        &self,
        active: &Arc<Active>,
        request: &CallToolRequestParams,
    ) -> Result<CallToolResponse> {
        let Self { visit: Visit { plane, caller, origin, .. }, tool, arguments, .. } = *self;
        arguments::check(arguments, &arguments::schema(tool, true))?;
        let active = match origin.transport {
            // There one handler outlives many releases.
            "stdio" => sources::active(plane, caller, &active.source.slug, &active.environment).await?,
            _ => active.clone(),
        };
        if request.request_state.is_some() {
            let id = Box::pin(elicitation::conclude(self, &active, request)).await?;
            let asks_again = !elicitation::is_answered(request);
            return Box::pin(self.resume(&active, &id, asks_again)).await;
        }
        let order = match tool {
            Tool::SearchSdk => {
                return self.search(active, text(arguments, "query"), arguments).await.map(Into::into);
            }
            Tool::DescribeSchema => match text(arguments, "name") {
                "" => {
                    return Ok(result(
                        [with_clients(active.members(), &active.views(caller), declarations)],
                        false,
                        None,
                    )
                    .into());
                }
                name => return self.search(active, name, arguments).await.map(Into::into),
            },
            Tool::ResumeScript => {
                return Box::pin(self.resume(&active, text(arguments, "approvalId"), true)).await;
            }
            Tool::ExecuteScript | Tool::ExecuteReadonlyScript => {
                RunRequest { read_only: !tool.can_write(), ..script(arguments) }.into()
            }
            Tool::CodeExecution => arguments::code_execution(arguments)?,
            Tool::ValidateCode | Tool::ExecuteCode => {
                let proposal = Proposal::of(self.visit, &active, arguments);
                if tool == Tool::ValidateCode {
                    let report = Box::pin(proposal.validate()).await?;
                    return Ok(report
                        .map_or_else(
                            |failure| refused(tool, &failure),
                            |report| result([report.to_string()], false, None),
                        )
                        .into());
                }
                return match Box::pin(proposal.redeem(text(arguments, "token"))).await? {
                    Ok((order, spent)) => Box::pin(self.execute(active.clone(), order, spent)).await,
                    Err(failure) => Ok(refused(tool, &failure).into()),
                };
            }
        };
        self.execute(active, order, None).await
    }

    async fn execute(
        &self,
        active: Arc<Active>,
        order: Order,
        spent: Option<Spent>,
    ) -> Result<CallToolResponse> {
        let Visit { plane, caller, .. } = self.visit;
        // A run cancels its token when it ends, and the call may go on to another.
        let cancel = self.client.cancelled.child_token();
        let mut finished =
            runs::execute(plane, caller, Some(active.clone()), order, self.origin(), cancel).await;
        if let Some(spent) = spent {
            Box::pin(spent.give_back_if_unused(plane, &mut finished.outcome)).await;
        }
        self.reply(&active, finished).await
    }

    /// Goes on from a pause. The inner error is why no run began.
    async fn go_on(&self, approval: &Approval) -> Result<Result<Finished, Failure>> {
        let Visit { plane, caller, .. } = self.visit;
        if self.client.cancelled.is_cancelled() {
            return Ok(Err(ErrorCode::Cancelled.with("The client cancelled the call. Nothing was sent.")));
        }
        approvals::resume(plane, caller, approval, self.origin(), self.client.cancelled.child_token()).await
    }

    /// With `asks`, the client's user is asked about an approval that is still open.
    async fn resume(&self, active: &Active, id: &str, asks: bool) -> Result<CallToolResponse> {
        let Visit { plane, caller, .. } = self.visit;
        if asks && let Asked::Later(question) = elicitation::ask(self, active, id).await {
            return Ok(CallToolResponse::InputRequired(question));
        }
        let approval = approvals::find(plane, caller, id).await?;
        match self.go_on(&approval).await? {
            Ok(finished) => self.reply(active, finished).await,
            Err(failure) => Ok(refused(self.tool, &failure).into()),
        }
    }

    /// The answer for a run that is over. One that paused goes on if the client's user decides now.
    async fn reply(&self, active: &Active, mut finished: Finished) -> Result<CallToolResponse> {
        let Visit { plane, caller, .. } = self.visit;
        while finished.outcome.failure.as_ref().is_some_and(|failure| failure.is(ErrorCode::ApprovalRequired))
        {
            let id = approvals::id_for(&finished.run.id);
            match Box::pin(elicitation::ask(self, active, &id)).await {
                Asked::Later(question) => return Ok(CallToolResponse::InputRequired(question)),
                Asked::Undecided => break,
                Asked::Decided => {}
            }
            let resume = async {
                let approval = approvals::find(plane, caller, &id).await?;
                self.go_on(&approval).await
            };
            // Otherwise the pause is reported, with the writes before it.
            let Ok(Ok(resumed)) = Box::pin(resume).await else { break };
            finished = resumed;
        }
        let (meta, failed) =
            (Some(("runId", finished.run.id.as_str().into())), finished.outcome.failure.is_some());
        let verdict = (self.tool == Tool::CodeExecution).then(|| runs::verdict(&finished.outcome));
        // mcpproxy's clients read `ok`, and take `isError` for a fault of the request.
        let failed = failed && verdict.is_none();
        let images = std::mem::take(&mut finished.outcome.images);
        let (first, notes) = runs::blocks(finished);
        let mut reply = result([verdict.unwrap_or(first)].into_iter().chain(notes), failed, meta);
        for image in images {
            reply.content.push(ContentBlock::image(BASE64_STANDARD.encode(&image.data), image.media_type));
        }
        Ok(reply.into())
    }

    async fn report_progress(&self) -> std::convert::Infallible {
        let Some(token) = &self.client.progress else {
            return std::future::pending().await;
        };
        let mut seconds = 0.0;
        loop {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            seconds += PROGRESS_INTERVAL.as_secs_f64();
            let progress = ProgressNotificationParam::new(token.clone(), seconds)
                .with_message(format!("Running for {seconds} s"));
            self.client.report(progress).await;
        }
    }
}
