output "helm_values" {
  description = "Values that join the chart to this bucket and role."
  value = yamlencode({
    serviceAccount = { annotations = { "eks.amazonaws.com/role-arn" = aws_iam_role.mapping.arn } }
    env            = { AWS_DEFAULT_REGION = var.region }
    config = {
      out        = "s3://${aws_s3_bucket.products.id}"
      public_url = var.public_read ? "https://${aws_s3_bucket.products.bucket_regional_domain_name}" : ""
    }
  })
}
